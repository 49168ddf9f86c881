"""What theory predicts for basis pursuit and the LASSO."""

from bregflow.theory.finite_size import measurements_needed, success_probability
from bregflow.theory.minimax import lasso_penalty, noise_sensitivity
from bregflow.theory.transition import critical_rho

__all__ = ["critical_rho", "lasso_penalty", "measurements_needed", "noise_sensitivity", "success_probability"]
