"""One slice of MRI: its sampling, its coils, its solve and the choice of settings."""
