"""`search = "adaptive"`: planning a round from the results of the earlier ones."""

from collections import Counter
from collections.abc import Iterator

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


class Adaptive(Grid):
    def next_round(self, spec: CurveSpec, ledger: Ledger) -> Iterator[Json]:
        """Each solver has its own search. Two or more values of ρ set its range."""
        names, rho = [name for name in spec.cell_keys if name != "k"], spec.problem.rho or []
        ends = (min(rho), max(rho)) if len(set(rho)) > 1 else (0, 1)
        sums = tally.summed(ledger, spec.cell_keys)
        places, covered = sums.groupby(names).indices, Coverage(ledger)
        counts = np.array([sums["k"], sums["successes"], tally.unknown(sums), sums["trials"]], np.int64)
        for column in spec.problem.columns():
            m, structure = column["m"], structure_of(column)
            first, last = (structure.k(end, m) for end in ends)
            goal = Goal(m, first, last, spec.target_width, spec.column_budget)
            for label in (entry.label for entry in spec.solver):
                own = places.get(tuple({**column, "solver": label}[name] for name in names), [])
                wanted = next_round(goal, *counts[:, own]).elements()
                for k, count in sorted(Counter(structure.k(k / m, m) for k in wanted).items()):
                    cell = {"seed": spec.seed, **column, "k": k}
                    start = covered.end(cell, label)
                    yield {"cell": cell, "solvers": [label], "start": start, "stop": start + count}

    def expected_rows(self, spec: CurveSpec, first_round: int) -> int:
        needed = (_EFFORT / (column["n"] * spec.target_width**2) for column in spec.problem.columns())
        each = sum(round(min(spec.column_budget, max(trials, FEWEST_TRIALS))) for trials in needed)
        return max(first_round, len(spec.solver) * each)
