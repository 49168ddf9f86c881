"""Kinds of experiment: their specs, blocks of work and summaries."""
