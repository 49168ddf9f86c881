"""Estimating x, and the noise level, from noisy measurements."""
