"""What is measured of a noisy trial, and its statistics in each cell."""

from collections.abc import Sequence
from statistics import mode

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

from bregflow.arrays import Array
from bregflow.experiments.summary.samples import Sample, by_cell
from bregflow.experiments.summary.transitions import named, with_ends
from bregflow.instances.instance import Instance, scatter
from bregflow.stats import intervals
from bregflow.store.blocks import Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json

MEASURES = ("noise_std", "oracle_error", "output_snr_db", "amplification", "precision", "recall")
# The columns of `cells` that are quantiles: of which column of `trials`, and at what level.
_QUANTILES = {
    "error_q10": ("error", 0.1),
    "error_median": ("error", 0.5),
    "error_q90": ("error", 0.9),
    "oracle_median": ("oracle_error", 0.5),
    "output_snr_db": ("output_snr_db", 0.5),
    "amplification": ("amplification", 0.5),
    "seconds_median": ("seconds", 0.5),
    "products_median": ("products", 0.5),
}
SHARES = ("precision", "recall")
# The oracle's error needs only a few digits.
_LSQR_TOLERANCE = 1e-9


def oracle_error(instance: Instance, noise: Array, basis: Array | None = None) -> float:
    """The relative error of least squares on the true support, or else on the columns of `basis`."""
    A, support = instance.A, np.flatnonzero(instance.x0)
    if (len(support) if basis is None else basis.shape[1]) > len(noise):
        return np.nan
    if basis is not None:
        x = basis @ scipy.linalg.lstsq(A @ basis, instance.b, lapack_driver="gelsy", check_finite=False)[0]
        return float(np.linalg.norm(x - instance.x0) / np.linalg.norm(instance.x0))
    # On the support, the error is what least squares makes of the noise alone.
    if isinstance(A, np.ndarray):
        fitted = scipy.linalg.lstsq(A[:, support], noise, lapack_driver="gelsy", check_finite=False)[0]
    else:
        whole, (m, n) = aslinearoperator(A), A.shape
        columns = LinearOperator(
            (m, len(support)),
            lambda values: whole.matvec(scatter(n, support, values)),
            lambda residual: whole.rmatvec(residual)[support],
            dtype=noise.dtype,
        )
        fitted = lsqr(columns, noise, atol=_LSQR_TOLERANCE, btol=_LSQR_TOLERANCE, iter_lim=10 * m)[0]
    return float(np.linalg.norm(fitted) / np.linalg.norm(instance.x0))


def of_answer(instance: Instance, outcome: Row, level: float) -> Row:
    """The measures of a solution. `level` is ‖noise‖/‖Ax₀‖.

    An entry counts as found when it exceeds one standard error, since estimates are seldom exactly sparse.
    """
    standard_error = level * np.linalg.norm(instance.x0) / len(instance.b) ** 0.5
    found = outcome["x_support"][np.abs(outcome["x_values"]) > standard_error]
    right = np.count_nonzero(instance.x0[found])
    with np.errstate(divide="ignore"):
        decibels = float(-20 * np.log10(outcome["error"]))
    return {
        "output_snr_db": decibels,
        "amplification": outcome["error"] / level,
        "precision": right / len(found) if len(found) else np.nan,
        "recall": right / np.count_nonzero(instance.x0),
    }


def _statistics(sample: Sample) -> Json:
    answered = sample["message"] == ""
    row: Json = {"algorithm": mode(sorted(sample["algorithm"][answered]) or [""])}
    for name, (column, level) in _QUANTILES.items():
        values = sample[column] if column == "oracle_error" else sample[column][answered]
        row |= named(name, intervals.quantile(values, level))
    for name in SHARES:
        row |= named(name, intervals.mean_share(sample[name]))
    return row


def with_statistics(cells: pd.DataFrame, ledger: Ledger, keys: Sequence[str]) -> pd.DataFrame:
    """The counts of `cells`, each measure with its interval, and the `algorithm` that ran most often."""
    columns = list({"message", "algorithm", *SHARES, *(column for column, _ in _QUANTILES.values())})
    rows = [
        {**cell, "solver": label, **_statistics(sample)}
        for cell, samples in by_cell(ledger, keys, columns)
        for label, sample in samples.items()
    ]
    names = [name for measure in (*_QUANTILES, *SHARES) for name in with_ends(measure)]
    found = pd.DataFrame(rows, columns=[*keys, *names, "algorithm"]).astype(
        cells.dtypes[list(keys)].to_dict()
    )
    return cells.merge(found, how="left", on=list(keys))
