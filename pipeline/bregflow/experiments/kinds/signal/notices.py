"""What a run tells of its files: how each was read, those skipped, and outputs that took another name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from bregflow.errors import InputError, RunError
from bregflow.experiments.kinds.signal.inputs import is_folder
from bregflow.experiments.kinds.signal.spec import SignalSpec
from bregflow.experiments.places import NOTICES
from bregflow.store import nodes
from bregflow.store.objects import Objects
from bregflow.store.summary import Tables


@dataclass
class Notices:
    """Those of the latest run on a store."""

    readings: dict[str, str] = field(default_factory=dict)  # a file's name: how it was read
    skipped: dict[str, str] = field(default_factory=dict)  # a file's name: the reason
    renamed: dict[str, str] = field(default_factory=dict)  # an output: where it went

    @classmethod
    def read(cls, store: Objects) -> "Notices":
        return cls(**nodes.decode_group(store.read([NOTICES])[0]) or {})

    def write(self, store: Objects) -> None:
        if self != self.read(store):
            store.write({NOTICES: nodes.encode_group(asdict(self))})

    @contextmanager
    def skipping(self, spec: SignalSpec, file: Path, *fatal: type[Exception]) -> Iterator[None]:
        """In a folder, note what is wrong with a file and go on. A fault of the store still ends the run."""
        try:
            yield
        except Exception as error:  # Even a fault in a reader concerns this file alone.
            if isinstance(error, (RunError, OSError, *fatal)) or not is_folder(spec.input):
                raise
            self.skipped[file.name] = str(error) if isinstance(error, InputError) else repr(error)

    def require_some(self, spec: SignalSpec, files: list[Path]) -> None:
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
        }


def _printable(text: str) -> str:
    """A file's name need not be Unicode."""
    return text.encode(errors="backslashreplace").decode()
