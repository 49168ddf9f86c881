"""Heuristics that are tried first. Each gives up early, and only a dual vector lets its answer stand."""
