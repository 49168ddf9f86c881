"""Undoing the shrinkage of a sparse estimate, where the data support it."""

import numpy as np
from scipy import linalg
from scipy.special import chdtri

from bregflow.arrays import Array
from bregflow.operators import Operator
from bregflow.solvers.core.matrix import MAX_ENTRIES, length
from bregflow.solvers.core.problem import Problem

# Each pass drops this fraction of the insignificant groups; dropping all at once would lose correlated pairs.
_DROPPED_FRACTION = 0.5
_RESIDUAL_DEVIATIONS = 2.0
# Unless the typical survivor scores this far above the level, the cut is a guess and shrinkage is safer.
_CLEAR = 4.0
# With fewer measurements to spare than this fraction, a good fit is no evidence: many supports would give
# one.
_SPARE_FRACTION = 0.7
# Two columns are told apart when a swap adds this many variances to the squared residual: five deviations.
_TOLD_APART = 25.0
_MOSTLY = 0.5


def refit(problem: Problem, x: Array) -> Array | None:
    """Least squares on the significant part of x's support, if that explains b down to the noise."""
    J, support, m = problem.traits, x.nonzero()[0], len(problem.b)
    if not J.shrinks or not 0 < len(support) < min(m, MAX_ENTRIES / max(problem.A.shape)):
        return None
    labels = np.arange(len(x)) if J.labels is None else J.labels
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
        kept = kept[~np.isin(groups, weak[: int(np.ceil(_DROPPED_FRACTION * len(weak)))])]
    else:
        return None
    if (spare := m - len(kept)) < _SPARE_FRACTION * m:
        return None
    allowed = (problem.noise_std or 0.0) * (np.sqrt(spare) + _RESIDUAL_DEVIATIONS / np.sqrt(2))
    if length(problem.b - columns[:, kept] @ values) > allowed or np.median(strengths) < _CLEAR:
        return None
    fitted = np.zeros_like(x)
    fitted[support[kept]] = values
    if not np.isfinite(problem.regularizer.value(fitted)):
        return None
    # Where the data cannot tell a column from its like, BPDN's spread over both is as good as a choice.
    ambiguous = _ambiguous_fraction(problem, columns[:, kept], values, support[kept])
    return None if ambiguous > _MOSTLY else (fitted + x) / 2 if ambiguous else fitted


def _ambiguous_fraction(problem: Problem, columns: Array, values: Array, indices: Array) -> float:
    """The fraction of the fitted columns that some other column could replace, to within the noise."""
    lengths = np.linalg.norm(columns, axis=0)
    # An operator's other columns are taken to be as long as each fitted one.
    others = lengths[:, None] if isinstance(problem.A.raw, Operator) else problem.A.column_lengths
    cosines = np.abs(problem.A.backward((columns / lengths).T)) / np.maximum(others, 1e-300)
    cosines[np.arange(len(indices)), indices] = 0
    losses = np.abs(values * lengths) ** 2 * (1 - cosines.max(axis=1) ** 2)
    return float(np.mean(losses < _TOLD_APART * (problem.noise_std or 0.0) ** 2))


def _significance(
    problem: Problem, values: Array, variances: Array, groups: Array, free: Array
) -> tuple[Array, Array]:
    """The groups, and their χ² scores against a level that lets one false group through on average."""
    parts = 2 if values.dtype.kind == "c" else 1
    values = np.maximum(values, 0) if problem.traits.nonnegative else values
    present, index, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    scores = np.bincount(index, parts * np.abs(values) ** 2 / variances) / (problem.noise_std or 1.0) ** 2
    return present, np.where(free[present], np.inf, scores / chdtri(parts * sizes, 1 / (len(free) + 1)))
