"""A run of an experiment: its stages, its blocks on workers, and merging, verifying and redoing it."""
