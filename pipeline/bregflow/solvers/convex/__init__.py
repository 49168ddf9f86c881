"""Solvers for any convex regularizer, and for the lasso and BPDN."""
