"""Choosing how each channel is filled, by cross-validation."""
