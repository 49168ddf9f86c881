"""Long signals as overlapping chunks, which are solved apart and joined again."""
