"""Methods that choose a support by the size of correlations, and minimize no norm."""
