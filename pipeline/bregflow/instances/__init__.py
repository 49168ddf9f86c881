"""Random problems: ensembles of matrices and signals, and their seeds."""
