"""Recovering one recording or image, without a store."""
