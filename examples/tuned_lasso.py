"""A plug-in solver: the LASSO with the penalty that is best against the worst signal."""

import bregflow

# Past the transition the best penalty is zero, which the LASSO does not allow.
SMALLEST_PENALTY = 0.01


def solve(A, b, k, noise_std, domain):
    """A sweep passes `k`, `noise_std` and `domain` since they are named here. A needs columns of norm 1."""
    m, n = A.shape
    penalty = max(bregflow.theory.lasso_penalty(m / n, k / m, domain), SMALLEST_PENALTY) * noise_std
    regularizer = bregflow.L1(nonnegative=domain == "nonnegative")
    return bregflow.lasso(A, b, penalty, regularizer=regularizer, tol=1e-6)
