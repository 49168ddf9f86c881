"""What a kind of experiment provides. Storage, execution and the commands know nothing else of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import pandas as pd

from bregflow.errors import InputError
from bregflow.experiments.spec.validation import Section
from bregflow.store.blocks import Block, Row
from bregflow.store.columns import Columns
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import Json
from bregflow.store.objects import Objects
from bregflow.store.summary import Tables

if TYPE_CHECKING:
    import xarray


class Spec(Section):
    """The keys of one kind. Validating a spec reads no file and imports no user's code: see `Kind.check`."""

    kind: str

    # Keys that may differ between the runs on one store, by their dotted place.
    free: ClassVar[frozenset[str]] = frozenset()
    # Keys whose list may gain values, but not trade them for others.
    growing: ClassVar[frozenset[str]] = frozenset()

    def as_json(self) -> Json:
        """The spec as it is stored, with its defaults written out."""
        return self.model_dump(mode="json")

    def kept_in(self, store: Objects) -> Self:
        """A stored spec, told where the data is that its run keeps for it."""
        return self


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

    def completed(self, spec: SpecT) -> SpecT:
        """The spec with the keys that only its files can give."""
        return spec

    def check(self, spec: SpecT) -> None:
        """Raise InputError if the spec cannot be run here. Nothing has been started or written yet."""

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
    def work(self, spec: SpecT, task: Json, store: Objects) -> Sequence[Row] | Columns:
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

    def trial_dataset(self, specs: Sequence[SpecT], trials: pd.DataFrame) -> "xarray.Dataset":
        """The stored rows with labelled axes. By default the one axis is the row's number."""
        dataset: xarray.Dataset = trials.to_xarray()
        return dataset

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

    def sample(self, spec: SpecT, task: Json, place: float) -> Json:
        """The smallest task that does the part of `task` at `place`, from 0 to 1. A dry run times these."""
        return task

    def expected_rows(self, spec: SpecT, first_round: int) -> int:
        """About how many rows a whole run has, given the number in its first round that has any."""
        return first_round

    def unplanned(self, blocks: Sequence[Block], ledger: Ledger) -> Iterator[Part | None]:
        """For `merge`: the part of each block of another run that `ledger` has not planned, if any."""
        for block in blocks:
            yield None if block.id in ledger.planned else (block, range(block.rows))
