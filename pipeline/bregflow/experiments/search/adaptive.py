"""`search = "adaptive"`: planning a round from the results of the earlier ones."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bregflow.experiments.search.grid import Grid
from bregflow.experiments.search.segments import Coverage
from bregflow.experiments.spec.curves import CurveSpec
from bregflow.experiments.summary import tally
from bregflow.instances.structures import structure_of
from bregflow.stats.design import FEWEST_TRIALS, Goal, next_round
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json

# The trials that a column needs, times n·target_width²: about what searches at δ = 0.5 took.
_EFFORT = 20
# Between a rank that always succeeds and the next that always fails, an interval stays about this many wide.
_RANKS = 1.05


class _Line(NamedTuple):
    """A column as places along which success falls, with the place of each k or m, and the reverse."""

    goal: Goal
    place: Callable[[Any], Any]
    size: Callable[[int], int]


def _along_k(spec: CurveSpec, column: Json) -> _Line:
    """Two or more values of ρ or of k set the range."""
    m, structure, problem = column["m"], structure_of(column), spec.problem
    given = set(problem.rho or [structure.rho(k, m) for k in problem.k])
    ends = (min(given), max(given)) if len(given) > 1 else (0, 1)
    first, last = (structure.freedom(structure.k(end, m)) for end in ends)
    # Where one more k brings many degrees of freedom, as a rank does, no number of trials resolves less.
    width = max(spec.target_width, _RANKS * structure.rho(1, m) * (structure.freedom(1) > 1))
    goal = Goal(m, first, last, width, spec.column_budget)
    return _Line(goal, structure.freedom, lambda place: structure.k(place / m, m))


def _along_m(spec: CurveSpec, column: Json) -> _Line:
    """A place is the number of measurements that are left out."""
    n, (least, most) = column["n"], spec.range_of_m(column)
    goal = Goal(n, n - most, n - least, spec.target_width * most / n, spec.column_budget)
    return _Line(goal, lambda m: n - m, lambda place: n - place)


class Adaptive(Grid):
    def next_round(self, spec: CurveSpec, ledger: Ledger) -> Iterator[Json]:
        """Each solver has its own search."""
        key, sums = spec.searched, tally.summed(ledger, spec.cell_keys)
        names = [name for name in spec.cell_keys if name != key]
        places, covered = sums.groupby(names).indices, Coverage(ledger)
        counts = np.array([sums[key], sums["successes"], tally.unknown(sums), sums["trials"]], np.int64)
        for column in spec.columns():
            line = (_along_m if key == "m" else _along_k)(spec, column)
            for label in (entry.label for entry in spec.solver):
                own = places.get(tuple({**column, "solver": label}[name] for name in names), [])
                sizes, *outcomes = counts[:, own]
                wanted = next_round(line.goal, line.place(sizes), *outcomes).elements()
                for size, count in sorted(Counter(map(line.size, wanted)).items()):
                    cell = {"seed": spec.seed, **column, key: size}
                    start = covered.end(cell, label)
                    yield {"cell": cell, "solvers": [label], "start": start, "stop": start + count}

    def expected_rows(self, spec: CurveSpec, first_round: int) -> int:
        needed = (_EFFORT / (column["n"] * spec.target_width**2) for column in spec.columns())
        each = sum(round(min(spec.column_budget, max(trials, FEWEST_TRIALS))) for trials in needed)
        return max(first_round, len(spec.solver) * each)
