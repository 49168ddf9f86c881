"""What theory predicts for basis pursuit."""

from bregflow.theory.transition import critical_rho

__all__ = ["critical_rho"]
