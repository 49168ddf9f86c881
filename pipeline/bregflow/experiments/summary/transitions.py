"""The `transition` table, with a fit for each column of cells, and `scaling`, which follows it over n."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bregflow.experiments.spec.axes import measurements
from bregflow.experiments.spec.curves import CurveSpec
from bregflow.experiments.summary.tally import unknown
from bregflow.instances.structures import Structure
from bregflow.stats import power_law
from bregflow.stats.intervals import Estimate
from bregflow.stats.logistic import LEVELS, Crossing, Transition, fit_with_undecided
from bregflow.store.nodes import Json


def with_ends(name: str) -> tuple[str, str, str]:
    """The columns of an estimate and of its interval."""
    return name, f"{name}_lower", f"{name}_upper"


def named(name: str, estimate: Estimate) -> Json:
    return dict(zip(with_ends(name), estimate, strict=True))


def _crossings(size: str) -> dict[float, tuple[str, str, str]]:
    """The columns of the ρ, or the m, at which success has each probability."""
    return {0.5: (f"{size}50", "lower", "upper"), 0.1: with_ends(f"{size}10"), 0.9: with_ends(f"{size}90")}


# The notes of a fit speak of ρ. These are what they mean along m, by a word of each.
_NOTES_ALONG_M = {
    "one value": "one value of m is too few for a fit",
    "above": "never crosses: success is above 50% from m = {least}",
    "below": "never crosses: success stays below 50% up to m = {most}",
    "fall": "never crosses: success does not rise as m grows",
}
_UNDER_NOISE = {"success": "stability", "Success": "Stability", "successes": "stable recoveries"}
_UNDER_NOISE |= {"succeed": "are stable", "succeeds": "is stable"}
_SCALED = [
    name for size in ("offset", "width") for name in (*with_ends(size), *with_ends(f"{size}_exponent"))
]


def in_terms_of_stability(text: str) -> str:
    """Under noise, a `success` is only a stable recovery, and is called so wherever it is shown."""
    return re.sub(rf"\b({'|'.join(_UNDER_NOISE)})\b", lambda word: _UNDER_NOISE[word[0]], text)


def row(place: Json, fit: Transition, trials: int, resolved: int) -> Json:
    """`unresolved` counts the trials that are neither a success nor a failure to recover."""
    if not resolved and not fit.crossings[0.5].estimate * place.get("m", 0) >= 1:
        fit = Transition(dict.fromkeys(LEVELS, Crossing()), "no trial was resolved")
    fitted = named("width", fit.width) | ({"delta": place["m"] / place["n"]} if "m" in place else {})
    for probability, names in _crossings("rho" if "m" in place else "m").items():
        fitted |= zip(names, fit.crossings[probability], strict=True)
    return place | fitted | {"trials": trials, "unresolved": trials - resolved, "note": fit.note}


def table(rows: Sequence[Json], column: Sequence[str]) -> pd.DataFrame:
    """`theory` is left for `curves.tables` to fill."""
    middle, low, high = _crossings("rho" if "m" in column else "m").values()
    fits = [*["delta"] * ("m" in column), *middle, "theory", *low, *high, *with_ends("width")]
    return pd.DataFrame(rows, columns=[*column, *fits, "trials", "unresolved", "note"])


def _fit_along_m(counts: pd.DataFrame, sequential: bool) -> Transition:
    """Success falls with the share of some larger number of measurements that is left out."""
    m = counts["m"]
    top = min(counts["n"].iloc[0], 2 * m.max())
    fit = fit_with_undecided(1 - m / top, counts["successes"], unknown(counts), counts["trials"], sequential)
    crossings = {
        level: Crossing(*(top * (1 - share) for share in (at.estimate, at.upper, at.lower)))
        for level, at in fit.crossings.items()
    }
    note = next((note for word, note in _NOTES_ALONG_M.items() if word in fit.note), fit.note)
    return Transition(
        crossings, note.format(least=m.min(), most=m.max()), Crossing(*np.multiply(top, fit.width))
    )


def _fit_along_rho(counts: pd.DataFrame, sequential: bool) -> Transition:
    """A k beyond m is off the plane, and says nothing of where the transition lies on it."""
    counts = counts[counts["rho"] <= 1]
    return fit_with_undecided(
        counts["rho"], counts["successes"], unknown(counts), counts["trials"], sequential
    )


def fitted(spec: CurveSpec, cells: pd.DataFrame) -> pd.DataFrame:
    """From cells of independent trials."""
    along_m, adaptive = spec.problem.along_m, spec.search == "adaptive"
    column, rows = [name for name in spec.cell_keys if name != ("m" if along_m else "k")], []
    for values, counts in cells.groupby(column):
        fit = (_fit_along_m if along_m else _fit_along_rho)(counts, adaptive)
        trials, resolved = counts["trials"].sum(), counts["successes"].sum() + counts["failures"].sum()
        rows.append(found := row(dict(zip(column, values, strict=True)), fit, trials, resolved))
        wanted = spec.target_width * (counts["m"].max() if along_m else 1)
        if fit.note and (errors := counts["errors"].sum()):
            found["note"] += f", but {errors:,} of its {trials:,} trials gave no answer"
        elif adaptive and trials >= spec.column_budget and found["upper"] - found["lower"] > wanted:
            found["note"] = "the budget ended before target_width was reached"
    return table(rows, column)


def with_k50(transition: pd.DataFrame, structure: Structure) -> pd.DataFrame:
    """The 50% points as values of k too, between whole ones."""
    k = np.arange(structure.largest_k(max(transition["n"], default=1)) + 1)
    freedom = transition[["rho50", "lower", "upper"]].mul(transition["m"], axis=0).to_numpy(float)
    return transition.assign(**named("k50", tuple(np.interp(freedom, structure.freedom(k), k).T)))


def _sizes(specs: Sequence[Json]) -> Iterator[tuple[int, int, float]]:
    for problem in (spec["problem"] for spec in specs):
        yield from ((n, measurements(delta, n), delta) for n in problem["n"] for delta in problem["delta"])


def scaling(specs: Sequence[Json], transition: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Each curve's offset from theory and its width at every n, by the δ that was asked for."""
    curve = [*(name for name in keys if name not in ("n", "m", "k")), "delta"]
    asked = pd.DataFrame(sorted(set(_sizes(specs))), columns=["n", "m", "delta"])
    offsets = transition[["rho50", "lower", "upper"]].sub(transition["theory"], axis=0).to_numpy(float)
    fits = transition.drop(columns="delta").assign(**named("offset", tuple(offsets.T)))
    rows: list[Json] = []
    for _, sizes in fits.astype({"n": int, "m": int}).merge(asked).sort_values("n").groupby(curve):
        powers: Json = {}
        for name in ("offset", "width"):
            values = (sizes[column].to_numpy(np.float64) for column in ("n", *with_ends(name)))
            powers |= named(f"{name}_exponent", power_law.exponent(*values))
        rows += [size | powers for size in sizes.to_dict("records")]
    return pd.DataFrame(rows, columns=[*curve, "n", *_SCALED])
