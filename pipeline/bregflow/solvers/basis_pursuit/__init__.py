"""Basis pursuit solved exactly, with nothing to tune: min Σ wⱼ|xⱼ| subject to Ax = b."""
