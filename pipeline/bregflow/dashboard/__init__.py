"""Figures and pages, drawn from stores."""
