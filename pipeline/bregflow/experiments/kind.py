"""What a kind of experiment provides. Storage, execution and the commands know nothing else of it."""

import shlex
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import pandas as pd

from bregflow.errors import InputError, RunError
from bregflow.experiments.validation import Table
from bregflow.store.blocks import Block, Row
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.objects import Objects
from bregflow.store.summary import Tables

if TYPE_CHECKING:
    import xarray


class CodeChanged(RunError):
    """A plug-in's source is not that which its trials were planned with, so no block can be computed."""


def redo_flags(labels: Iterable[str]) -> str:
    return " ".join(f"--redo {shlex.quote(label)}" for label in labels)


class Spec(Table):
    """The keys of one kind. Validating a spec reads no file and imports no user's code: see `Kind.check`."""

    kind: str

    # Keys that may differ between the runs on one store, by their dotted place.
    free: ClassVar[frozenset[str]] = frozenset()
    # Keys whose list may gain values, but not trade them for others.
    growing: ClassVar[frozenset[str]] = frozenset()

    def as_json(self) -> Json:
        """The spec as it is stored, with its defaults written out."""
        return self.model_dump(mode="json")

    def flat(self) -> Json:
        """The values by dotted place, for comparing specs. A place that only one spec has is no conflict."""
        return flatten(self.as_json())

    def following(self, stored: Sequence["Spec"]) -> Self:
        """This spec with the defaults that depend on how a store began. `stored` is empty for a new one."""
        return self

    @property
    def labels(self) -> list[str]:
        """What `--redo` can compute again."""
        return []

    def redone(self, labels: Collection[str], spec: "Spec") -> Self:
        """This stored spec, with the options and code that `spec` has for those labels."""
        return self

    @property
    def undigested(self) -> list[str]:
        """The labels of the plug-ins whose source code was not recorded."""
        return []


def flatten(table: Json, prefix: str = "") -> Json:
    flat: Json = {}
    for key, value in table.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


SpecT = TypeVar("SpecT", bound=Spec)
# Part of a block: a block of its own, and the places of its rows among those of the whole.
Part = tuple[Block, Sequence[int]]


class Kind(ABC, Generic[SpecT]):
    """A run is: check, prepare, rounds of plan and work until nothing is planned, tables, finish."""

    spec_type: type[SpecT]
    # What a row is called, in progress bars and in `status`.
    unit = "trials"
    # Keys, beyond the spec's `free` and `growing`, in which merged runs may differ: tasks carry their values.
    joinable: frozenset[str] = frozenset()
    # The groups that the kind keeps beside its blocks. It must make again whatever is missing from them.
    groups: tuple[str, ...] = ()

    def check(self, spec: SpecT) -> None:
        """Raise InputError if the spec cannot be run here. Nothing has been started or written yet."""

    def with_digests(self, spec: SpecT) -> SpecT:
        """The spec with a record of the user's code as it is now. Raises InputError as `check` does."""
        return spec

    def memory(self, spec: SpecT) -> int:
        """About the most bytes that `work` holds at once. A spec is refused if a worker has less."""
        return 0

    def prepare(self, spec: SpecT, ledger: Ledger) -> None:
        """Put into the store what workers will read. Called before every round; it may be half done."""

    def warm_up(self, spec: SpecT) -> None:
        """Compile the kernels that `work` needs, so that workers find them in the cache."""

    @abstractmethod
    def plan(self, spec: SpecT, ledger: Ledger) -> Sequence[Block]:
        """The blocks to add to `ledger.planned`, or none when the spec is met.

        Called only when every planned block is whole, so a round may depend on earlier results, and a resumed
        run plans as an undisturbed one does. The answer must not depend on the machine or the time. A new
        store's first round is also asked for before `prepare`, to refuse a spec that is over a limit.
        """

    @abstractmethod
    def work(self, spec: SpecT, task: Json, store: Objects) -> Sequence[Row]:
        """Compute one block's rows, on a worker."""

    def partial(self, spec: SpecT, frame: pd.DataFrame) -> Any:
        """A small JSON aggregate of one block's scalar columns, kept in its header. It holds no NaN."""
        return None

    @abstractmethod
    def tables(self, spec: SpecT, ledger: Ledger) -> Tables:
        """The aggregates of the whole blocks, however few, from their partials or from `ledger.frames()`."""

    @abstractmethod
    def dataset(self, specs: Sequence[SpecT], tables: Tables) -> "xarray.Dataset":
        """The aggregates with labelled axes. `specs` are all those that the store was planned under."""

    def finish(self, spec: SpecT, ledger: Ledger) -> None:
        """Write any output beyond the store. Called at the end of every complete run."""

    def printed(self, spec: SpecT, tables: Tables) -> Tables:
        """What to show at the end of a run, by title."""
        return tables

    def problems(self, ledger: Ledger) -> dict[str, int]:
        """Counts of rows that went wrong, by description. It must be quick: `status` calls it."""
        return {}

    def instance(self, spec: SpecT, row: Row) -> Any:
        """The problem behind a stored row."""
        raise InputError(f"the rows of a {spec.kind} run are not instances")

    def replay(self, spec: SpecT, row: Row) -> Row:
        """Compute a stored row again."""
        raise InputError(f"the rows of a {spec.kind} run cannot be replayed")

    def recheck(self, spec: SpecT, row: Row) -> bool | None:
        """Whether the certificate in a stored row proves its verdict; None without one.

        `verify` asks this of the blocks that have a vector whose name ends in "_certificate".
        """
        return None

    def sample(self, task: Json, place: float) -> Json:
        """The smallest task that does the part of `task` at `place`, from 0 to 1. A dry run times these."""
        return task

    def expected_rows(self, spec: SpecT, first_round: int) -> int:
        """About how many rows a whole run has, given the number in its first round that has any."""
        return first_round

    def unplanned(self, blocks: Sequence[Block], ledger: Ledger) -> Iterator[Part | None]:
        """For `merge`: the part of each block of another run that `ledger` has not planned, if any."""
        for block in blocks:
            yield None if block.id in ledger.planned else (block, range(block.rows))

    def without(self, block: Block, labels: Collection[str]) -> Part | None:
        """For `--redo`: the part of a block that none of those labels had a hand in, if any."""
        return block, range(block.rows)
