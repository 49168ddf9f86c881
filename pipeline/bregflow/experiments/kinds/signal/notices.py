"""What a run tells of its files: how each was read, those skipped, and outputs that took another name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from bregflow.errors import InputError, RunError
from bregflow.experiments.kind import Kind
from bregflow.experiments.kinds.signal.inputs import is_folder
from bregflow.experiments.places import NOTICES
from bregflow.store import nodes
from bregflow.store.ledger import Ledger
from bregflow.store.objects import Objects
from bregflow.store.summary import Tables, read_tables, write_summary


class _Reading(Protocol):
    """The spec of a kind that reads a file or a folder."""

    @property
    def input(self) -> str: ...


@dataclass
class Notices:
    """Those of the latest run on a store."""

    readings: dict[str, str] = field(default_factory=dict)  # a file's name: how it was read
    skipped: dict[str, str] = field(default_factory=dict)  # a file's name: the reason
    renamed: dict[str, str] = field(default_factory=dict)  # an output: where it went
    scaled: dict[str, str] = field(default_factory=dict)  # a file's name: the gain of its declipped output

    @classmethod
    def read(cls, store: Objects) -> "Notices":
        return cls(**nodes.decode_group(store.read([NOTICES])[0]) or {})

    def write(self, store: Objects) -> None:
        if self != self.read(store):
            store.write({NOTICES: nodes.encode_group(asdict(self))})

    def publish(self, kind: Kind[Any], ledger: Ledger) -> None:
        """Write them, and their tables too: notices can change though no block has."""
        self.write(ledger.store)
        stored, current = read_tables(ledger), self.tables()
        if stored and any(
            name not in stored or stored[name].to_dict() != table.to_dict() for name, table in current.items()
        ):
            specs = [kind.spec_type.model_validate(spec) for spec in ledger.specs]
            write_summary(ledger, stored | current, kind.dataset(specs, stored))

    @contextmanager
    def skipping(self, spec: _Reading, file: Path, *fatal: type[Exception]) -> Iterator[None]:
        """In a folder, note what is wrong with a file and go on. A fault of the store still ends the run."""
        try:
            yield
        except Exception as error:  # Even a fault in a reader concerns this file alone.
            if isinstance(error, (RunError, OSError, *fatal)) or not is_folder(spec.input):
                raise
            self.skipped[file.name] = str(error) if isinstance(error, InputError) else repr(error)

    def require_some(self, spec: _Reading, files: list[Path]) -> None:
        if all(file.name in self.skipped for file in files):
            reasons = [f"{file.name}: {self.skipped[file.name]}" for file in files[:3]]
            more = f"; and {len(files) - 3:,} more" * (len(files) > 3)
            raise InputError(_printable(f"no file in {spec.input} can be used. {'; '.join(reasons)}{more}"))

    def tables(self) -> Tables:
        def table(pairs: dict[str, str], *columns: str) -> pd.DataFrame:
            return pd.DataFrame([map(_printable, pair) for pair in sorted(pairs.items())], columns=columns)

        return {
            "readings": table(self.readings, "file", "notes"),
            "skipped": table(self.skipped, "file", "reason"),
            "renamed": table(self.renamed, "output", "written_as"),
            "scaled": table(self.scaled, "file", "gain"),
        }


def _printable(text: str) -> str:
    """A file's name need not be Unicode."""
    return text.encode(errors="backslashreplace").decode()
