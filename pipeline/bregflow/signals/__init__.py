"""Recovery of recordings and images: measurement models, fill methods, their choice, and the evidence."""
