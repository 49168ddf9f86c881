"""`search = "adaptive"`: planning a round from the results of the earlier ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from bregflow.experiments import tally
from bregflow.experiments.curve_spec import CurveSpec, rounded
from bregflow.experiments.segments import Coverage
from bregflow.stats.design import FEWEST_TRIALS, Goal, next_round
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json

# The trials that a column needs, times n·target_width²: about what searches at δ = 0.5 took.
_EFFORT = 20


def _goal(spec: CurveSpec, m: int) -> Goal:
    """Two or more values of ρ set the range of the search."""
    rho = spec.problem.rho or []
    first, last = (rounded(min(rho) * m), rounded(max(rho) * m)) if len(set(rho)) > 1 else (1, m)
    return Goal(m, first, last, spec.target_width, spec.column_budget)


def round_of(spec: CurveSpec, ledger: Ledger, keys: Sequence[str]) -> Iterator[Json]:
    """The segments of the next round. Each solver has its own search."""
    names = [name for name in keys if name != "k"]
    sums = tally.summed(ledger, keys)
    places, covered = sums.groupby(names).indices, Coverage(ledger)
    counts = np.array([sums["k"], sums["successes"], tally.unknown(sums), sums["trials"]], np.int64).T
    for column in spec.problem.columns():
        for entry in spec.solver:
            own = places.get(tuple({**column, "solver": entry.label}[name] for name in names), [])
            for k, count in sorted(next_round(_goal(spec, column["m"]), *counts[own].T).items()):
                cell = {"seed": spec.seed, **column, "k": k}
                start = covered.end(cell, entry.label)
                yield {"cell": cell, "solvers": [entry.label], "start": start, "stop": start + count}


def expected_rows(spec: CurveSpec, first_round: int) -> int:
    """About how many trials the whole search takes."""
    needed = (_EFFORT / (column["n"] * spec.target_width**2) for column in spec.problem.columns())
    return max(
        first_round,
        len(spec.solver) * sum(round(min(spec.column_budget, max(n, FEWEST_TRIALS))) for n in needed),
    )
