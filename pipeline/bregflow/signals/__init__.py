"""Recovery of recordings and images: dictionaries, their choice on held-out samples, chunks and stitching."""
