"""From the trials of a sweep to its tables."""
