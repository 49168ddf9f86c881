"""A first look at a large noise sweep that has no stored aggregates: one cell, from its own blocks."""

import copy
from functools import cached_property
from typing import Any

from bregflow.dashboard.pages import matching
from bregflow.experiments.run import Run
from bregflow.instances.structures import structure_of
from bregflow.store.summary import Tables


def unusualness(delta: Any, rho: Any) -> Any:
    """Least for the cell that is worth a first look: δ near ½, ρ well inside the region of recovery."""
    return abs(delta - 0.5) + abs(rho - 0.15)


class Preview(Run):
    """Its progress is that of the whole run. Its tables have one whole cell, and no transition."""

    @cached_property
    def tables(self) -> Tables:
        ledger = copy.copy(self.ledger)
        places = {
            identity: {
                (part["cell"]["n"], part["cell"]["m"], part["cell"]["k"])
                for part in ledger.planned[identity].block.task["segments"]
            }
            for identity in ledger.whole
        }
        rho = structure_of(ledger.planned[next(iter(places))].block.task["segments"][0]["cell"]).rho
        cell = min(
            sorted(set().union(*places.values())),
            key=lambda at: unusualness(at[1] / at[0], rho(at[2], at[1])),
        )
        ledger.whole = {
            identity: written for identity, written in ledger.whole.items() if cell in places[identity]
        }
        place = dict(zip("nmk", cell, strict=True))
        tables = {name: matching(table, place) for name, table in self.kind.tables(self.spec, ledger).items()}
        return tables | {"transition": tables["transition"].iloc[:0]}
