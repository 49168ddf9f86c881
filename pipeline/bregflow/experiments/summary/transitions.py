"""The `transition` table, with a fit for each column of cells, and `scaling`, which follows it over n."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bregflow.experiments.spec.curves import CurveSpec, measurements
from bregflow.experiments.summary.tally import unknown
from bregflow.instances.structures import structure_of
from bregflow.stats import power_law
from bregflow.stats.intervals import Estimate
from bregflow.stats.logistic import LEVELS, Crossing, Transition, fit_with_undecided
from bregflow.store.nodes import Json
from bregflow.theory import critical_rho


def with_ends(name: str) -> tuple[str, str, str]:
    """The columns of an estimate and of its interval."""
    return name, f"{name}_lower", f"{name}_upper"


def named(name: str, estimate: Estimate) -> Json:
    return dict(zip(with_ends(name), estimate, strict=True))


# The columns of the ρ at which success has each probability.
_CROSSINGS = {0.5: ("rho50", "lower", "upper"), 0.1: with_ends("rho10"), 0.9: with_ends("rho90")}
_FITTED = (*_CROSSINGS[0.5], "theory", *_CROSSINGS[0.1], *_CROSSINGS[0.9], *with_ends("width"))
_SCALED = [
    name for size in ("offset", "width") for name in (*with_ends(size), *with_ends(f"{size}_exponent"))
]


def row(place: Json, fit: Transition, trials: int, resolved: int) -> Json:
    """`unresolved` counts the trials that are neither a success nor a failure to recover."""
    if not resolved and not fit.crossings[0.5].estimate * place["m"] >= 1:
        fit = Transition(dict.fromkeys(LEVELS, Crossing()), "no trial was resolved")
    delta = place["m"] / place["n"]
    theory = critical_rho(delta, structure_of(place).theory(place["domain"]))
    fitted = {"delta": delta, "theory": theory, **named("width", fit.width)}
    for probability, names in _CROSSINGS.items():
        fitted |= zip(names, fit.crossings[probability], strict=True)
    return place | fitted | {"trials": trials, "unresolved": trials - resolved, "note": fit.note}


def table(rows: Sequence[Json], column: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[*column, "delta", *_FITTED, "trials", "unresolved", "note"])


def fitted(spec: CurveSpec, cells: pd.DataFrame) -> pd.DataFrame:
    """From cells of independent trials."""
    column, adaptive = [name for name in spec.cell_keys if name != "k"], spec.search == "adaptive"
    rows = []
    for values, counts in cells.groupby(column):
        fit = fit_with_undecided(
            counts["rho"], counts["successes"], unknown(counts), counts["trials"], adaptive
        )
        trials, resolved = counts["trials"].sum(), counts["successes"].sum() + counts["failures"].sum()
        rows.append(found := row(dict(zip(column, values, strict=True)), fit, trials, resolved))
        if fit.note and (errors := counts["errors"].sum()):
            found["note"] += f", but {errors:,} of its {trials:,} trials gave no answer"
        elif (
            adaptive and trials >= spec.column_budget and found["upper"] - found["lower"] > spec.target_width
        ):
            found["note"] = "the budget ended before target_width was reached"
    return table(rows, column)


def _sizes(specs: Sequence[Json]) -> Iterator[tuple[int, int, float]]:
    for problem in (spec["problem"] for spec in specs):
        yield from ((n, measurements(delta, n), delta) for n in problem["n"] for delta in problem["delta"])


def scaling(specs: Sequence[Json], transition: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Each curve's offset from theory and its width at every n, by the δ that was asked for."""
    curve = [*(name for name in keys if name not in ("n", "m", "k")), "delta"]
    asked = pd.DataFrame(sorted(set(_sizes(specs))), columns=["n", "m", "delta"])
    offsets = transition[list(_CROSSINGS[0.5])].sub(transition["theory"], axis=0).to_numpy(float)
    fits = transition.drop(columns="delta").assign(**named("offset", tuple(offsets.T)))
    rows: list[Json] = []
    for _, sizes in fits.astype({"n": int, "m": int}).merge(asked).sort_values("n").groupby(curve):
        powers: Json = {}
        for name in ("offset", "width"):
            values = (sizes[column].to_numpy(np.float64) for column in ("n", *with_ends(name)))
            powers |= named(f"{name}_exponent", power_law.exponent(*values))
        rows += [size | powers for size in sizes.to_dict("records")]
    return pd.DataFrame(rows, columns=[*curve, "n", *_SCALED])
