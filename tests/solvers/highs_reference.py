"""Basis pursuit and its certificate, by other means than bregflow's."""

import numpy as np
from scipy.optimize import linprog


def highs(A, b, weights=None, nonnegative=False):
    n = A.shape[1]
    w = np.ones(n) if weights is None else weights
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    if nonnegative:
        return linprog(w, A_eq=A, b_eq=b, options=options).x
    x = linprog(np.tile(w, 2), A_eq=np.hstack([A, -A]), b_eq=b, options=options).x
    return x[:n] - x[n:]


def assert_optimal(A, b, result, weights=1.0, nonnegative=False, tol=1e-8):
    """The certificate, recomputed."""
    assert result.certified, result.message
    v = A.T.conjugate() @ result.y if hasattr(A, "conjugate") else A.H @ result.y
    objective = np.sum(weights * np.abs(result.x))
    assert np.linalg.norm(A @ result.x - b) <= tol * np.linalg.norm(b)
    assert ((v if nonnegative else np.abs(v)) <= weights + tol).all()
    assert abs(objective - np.vdot(b, result.y).real) <= tol * (objective or 1)
    assert not nonnegative or result.x.min() >= 0
