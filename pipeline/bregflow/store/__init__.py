"""Runs in Zarr. docs/store.md describes the format."""
