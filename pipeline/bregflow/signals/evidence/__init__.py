"""How good a recovery is: folds of held-out samples, and the errors on them."""
