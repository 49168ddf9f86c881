"""A finished recovery as two plain Zarr arrays, and as a file. Both are made from its blocks."""

import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.experiments.kinds.signal.case import case_id, case_path
from bregflow.experiments.kinds.signal.inputs import Input, create_array, facts_of
from bregflow.experiments.kinds.signal.spec import SignalSpec
from bregflow.experiments.places import beside
from bregflow.files import RECORDING_SUFFIXES, check_output, write_filled
from bregflow.files.chosen_names import unused_name, write_registered
from bregflow.files.formats import lossless_name
from bregflow.files.gain import unclipped
from bregflow.files.output import check_apart
from bregflow.signals.models import MODELS
from bregflow.store.blocks import read_rows
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import METADATA, Json

# Beside the store, so that it outlasts it and serves the stores of one folder alike.
REGISTER = ".bregflow-outputs"


def _is_one_file(output: Path) -> bool:
    return output.name.lower().endswith(RECORDING_SUFFIXES)


def targets(spec: SignalSpec, file: Path) -> list[tuple[Json, Path]]:
    """Each recovery of a file, and where it is to be written."""
    if spec.output is None:
        return []
    return [(case, _output_path(Path(spec.output).expanduser(), case)) for case in spec.cases(file.name)]


def check_single(spec: SignalSpec, files: Sequence[Path]) -> None:
    if spec.output and _is_one_file(Path(spec.output)) and len(files) * len(targets(spec, files[0])) > 1:
        raise InputError(
            f"output {spec.output} is one file, but the spec makes several recoveries; name a folder"
        )


def check_targets(spec: SignalSpec, given: Input) -> None:
    """Refuse, before any work, what `write_file` would."""
    for _, target in targets(spec, given.recording.path):
        check_apart(target, filter(None, [given.recording.path, given.mask]))
        is_named = _is_one_file(Path(spec.output or ""))
        check_output(given.recording, target if is_named else unused_name(target), [given.mask])


def _output_path(output: Path, case: Json) -> Path:
    """Simulations, and solvers other than the default, each get a folder named for their settings."""
    if _is_one_file(output):
        return output
    parts = [] if case["solver"] == "auto" else [quote(case["solver"], safe=" ").replace(".", "%2E")]
    if case["delta"] is not None:
        parts.append(f"{case['measurement']}-{case['delta']}")
    if case["snr_db"] is not None:
        parts.append(f"{case['snr_db']}dB")
    return output.joinpath("-".join(parts), lossless_name(case["file"]))


def spans(ledger: Ledger, case: Json) -> Iterator[tuple[int, Array, Array]]:
    """The first row, the output and the mask of each block, in order."""
    shape = facts_of(ledger.store, case["file"]).shape
    for identity, planned in ledger.planned.items():
        task = planned.block.task
        if planned.block.rows and task["case"] == case:
            output = np.empty((task["stop"] - task["start"], *shape[1:]))
            mask = np.empty(output.shape, bool)
            for row in read_rows(ledger.store, ledger.whole[identity]):
                rows = slice(row["start"] - task["start"], row["stop"] - task["start"])
                columns = [slice(row["column_start"], row["column_stop"])] * (len(shape) - 2)
                place = (rows, *columns, row["channel"])
                output[place], mask[place] = (
                    row[name].reshape(mask[place].shape) for name in ("output", "mask")
                )
            yield task["start"], output, mask


def is_assembled(ledger: Ledger, identity: str) -> bool:
    content, mask = ledger.store.read(
        f"{case_path(identity)}/{name}/{METADATA}" for name in ("output", "mask")
    )
    try:
        return bool(mask and json.loads(content or b"")["attributes"]["whole"])
    except (ValueError, KeyError, TypeError):
        return False


def assemble(ledger: Ledger, case: Json) -> None:
    """Write `output` and `mask` beside the recovery's plan, for readers that know only Zarr."""
    path, shape = case_path(case_id(case)), tuple(facts_of(ledger.store, case["file"]).shape)
    outputs = create_array(ledger.store, f"{path}/output", shape, np.float64)
    masks = create_array(ledger.store, f"{path}/mask", shape, bool)
    for start, output, mask in spans(ledger, case):
        outputs[start : start + len(output)], masks[start : start + len(mask)] = output, mask
    outputs.attrs["whole"] = True


def write_file(
    spec: SignalSpec,
    ledger: Ledger,
    case: Json,
    given: Input,
    target: Path,
    files: Sequence[Path],
    note: Callable[[str], None],
) -> Path:
    """Write a recovery in its input's format, and return where it went. `files` are all the run's inputs."""

    def write(path: Path) -> None:
        pieces = (output for _, output, _ in spans(ledger, case))
        is_declipped = case["delta"] is None and MODELS[case["measurement"]].has_peaks
        fitted = unclipped(pieces, given.recording, target, note) if is_declipped else pieces
        write_filled(given.recording, path, fitted, [given.mask])

    if _is_one_file(Path(spec.output or "")):
        write(target)
        return target
    return write_registered(target, write, beside(ledger.store).with_name(REGISTER), files)
