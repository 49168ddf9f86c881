"""The structures of signals. To add one, write its file and list it here."""

from collections.abc import Mapping
from typing import Any

from bregflow.instances.structures import block, compressible, custom, low_rank, piecewise, sparse
from bregflow.instances.structures.base import Structure as Structure

STRUCTURES: dict[str, type[Structure]] = {
    "sparse": sparse.PlainSparse,
    "block": block.BlockSparse,
    "low_rank": low_rank.LowRank,
    "piecewise": piecewise.PiecewiseConstant,
    "compressible": compressible.Compressible,
}
# Cells, seeds and tables leave this name out, as they did before there were others.
DEFAULT, PLAIN = "sparse", sparse.PlainSparse()
# The keys of `[problem]` that belong to a structure.
PARAMETERS = list(dict.fromkeys(key for each in STRUCTURES.values() for key in each.parameters()))


def structure_type(name: str) -> type[Structure]:
    """Any other name is that of a plug-in."""
    return STRUCTURES.get(name, custom.Custom)


def structure_of(row: Mapping[str, Any]) -> Structure:
    """The structure of a cell, or of a row of any table."""
    if "structure" not in row:
        return PLAIN
    structure = structure_type(row["structure"])
    return structure(**{key: row[key] for key in structure.parameters() if key in row})
