"""A finished recovery as two plain Zarr arrays, and as a file. Both are made from its blocks."""

import json
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.experiments.signal.case import case_id, case_path
from bregflow.experiments.signal.inputs import Input, create_array, facts_of
from bregflow.experiments.signal.spec import SignalSpec
from bregflow.files import RECORDING_SUFFIXES, write_filled
from bregflow.store.blocks import read_rows
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import METADATA, Json


def output_path(spec: SignalSpec, case: Json, single: bool) -> Path | None:
    """Simulations, and solvers other than the default, each get a folder named for their settings."""
    if spec.output is None:
        return None
    output = Path(spec.output).expanduser()
    if output.name.lower().endswith(RECORDING_SUFFIXES):
        if not single:
            raise InputError(
                f"output {output} is one file, but the spec makes several recoveries; name a folder"
            )
        return output
    parts = [] if case["solver"] == "auto" else [quote(case["solver"], safe=" ").replace(".", "%2E")]
    if case["delta"] is not None:
        parts.append(f"{case['measurement']}-{case['delta']}")
    if case["snr_db"] is not None:
        parts.append(f"{case['snr_db']}dB")
    return output.joinpath("-".join(parts), case["file"])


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


def write_file(ledger: Ledger, case: Json, given: Input, target: Path) -> None:
    write_filled(given.recording, target, (output for _, output, _ in spans(ledger, case)), [given.mask])
