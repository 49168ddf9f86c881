"""The methods that `solve` runs by name. `bregflow.solvers.registry` lists them."""
