"""Running an experiment's blocks on Dask."""
