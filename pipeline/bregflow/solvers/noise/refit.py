"""Undoing the shrinkage of a sparse estimate, where the data support it."""

import numpy as np
from scipy import linalg
from scipy.special import chdtri

from bregflow.arrays import Array
from bregflow.regularizers import L1, GroupL1
from bregflow.solvers.matrix import MAX_ENTRIES, length
from bregflow.solvers.problem import Problem

# Each pass drops this share of the insignificant groups; dropping all at once would lose correlated pairs.
_DROPPED_SHARE = 0.5
_RESIDUAL_DEVIATIONS = 2.0
# Unless the typical survivor scores this far above the level, the cut is a guess and shrinkage is safer.
_CLEAR = 4.0
# With fewer measurements to spare than this share, a good fit is no evidence: many supports would give one.
_SPARE_SHARE = 0.7
_ALIKE = 0.95


def refit(problem: Problem, x: Array) -> Array | None:
    """Least squares on the significant part of x's support, if that explains b down to the noise."""
    J, support, m = problem.regularizer, x.nonzero()[0], len(problem.b)
    if not isinstance(J, L1 | GroupL1) or not 0 < len(support) < min(m, MAX_ENTRIES / max(problem.A.shape)):
        return None
    labels = J.labels if isinstance(J, GroupL1) else np.arange(len(x))
    free = np.zeros(labels.max() + 1, bool) if J.weights is None else J.weights == 0
    columns = problem.A.columns(support)
    products, correlations = columns.conj().T @ columns, columns.conj().T @ problem.b
    kept = np.arange(len(support))
    while kept.size:
        try:
            covariance = linalg.cho_solve(linalg.cho_factor(products[np.ix_(kept, kept)]), np.eye(len(kept)))
        except linalg.LinAlgError:
            return None
        values, groups = covariance @ correlations[kept], labels[support[kept]]
        present, strengths = _significance(problem, values, covariance.diagonal().real, groups, free)
        weak = present[np.argsort(strengths)][: np.count_nonzero(strengths < 1)]
        if not weak.size:
            break
        kept = kept[~np.isin(groups, weak[: int(np.ceil(_DROPPED_SHARE * len(weak)))])]
    else:
        return None
    if (spare := m - len(kept)) < _SPARE_SHARE * m:
        return None
    allowed = (problem.noise_std or 0.0) * (np.sqrt(spare) + _RESIDUAL_DEVIATIONS / np.sqrt(2))
    if length(problem.b - columns[:, kept] @ values) > allowed or np.median(strengths) < _CLEAR:
        return None
    fitted = np.zeros_like(x)
    fitted[support[kept]] = values
    if not np.isfinite(J.value(fitted)):
        return None
    # Between two columns that are nearly the same the data cannot choose, so neither estimate wins.
    lengths = np.sqrt(products.diagonal().real)
    likeness = np.abs(products[kept]) / np.outer(lengths[kept], lengths) - np.eye(len(support))[kept]
    return (fitted + x) / 2 if likeness.max() > _ALIKE else fitted


def _significance(
    problem: Problem, values: Array, variances: Array, groups: Array, free: Array
) -> tuple[Array, Array]:
    """The groups, and their χ² scores against a level that lets one false group through on average."""
    J = problem.regularizer
    parts = 2 if values.dtype.kind == "c" else 1
    values = np.maximum(values, 0) if isinstance(J, L1) and J.nonnegative else values
    present, index, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    scores = np.bincount(index, parts * np.abs(values) ** 2 / variances) / (problem.noise_std or 1.0) ** 2
    return present, np.where(free[present], np.inf, scores / chdtri(parts * sizes, 1 / (len(free) + 1)))
