"""A finished reconstruction as a plain Zarr array, and as a file. Both are made from its blocks."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from bregflow.arrays import Array
from bregflow.errors import InputError
from bregflow.experiments.kinds.mri.inputs import Input
from bregflow.experiments.kinds.mri.spec import AS_MEASURED, MriSpec
from bregflow.experiments.kinds.signal.inputs import create_array, is_folder
from bregflow.experiments.kinds.signal.outputs import REGISTER
from bregflow.experiments.places import beside
from bregflow.files.chosen_names import unused_name, write_registered
from bregflow.files.output import check_apart
from bregflow.files.scans.writing import SUFFIXES, check_image_output, create_image, write_image
from bregflow.store import nodes
from bregflow.store.blocks import Block, Row, read_rows
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import METADATA, Json

PICTURES = ("image", "mask", "zero_filled")


def block_of(case: Json, number: int) -> Block:
    return Block({"case": case, "slice": number}, 1)


def read_slice(ledger: Ledger, case: Json, number: int) -> Row:
    (row,) = read_rows(ledger.store, ledger.whole[block_of(case, number).id])
    return row | {name: row[name].reshape(row["rows"], row["columns"]) for name in PICTURES}


def assemble(ledger: Ledger, case: Json, count: int) -> Array:
    """The slices, which are also put where readers that know only Zarr find them."""
    image = np.stack([read_slice(ledger, case, number)["image"] for number in range(count)])
    path = f"reconstructions/{nodes.digest(case)}"
    # The group's attributes are written last, and damage to the array removes only the array.
    if None in ledger.store.read([f"{path}/{METADATA}", f"{path}/image/{METADATA}"]):
        ledger.store.delete(path)
        create_array(ledger.store, f"{path}/image", image.shape, image.dtype, ("slice", "row", "column"))[
            :
        ] = image
        ledger.store.write({f"{path}/{METADATA}": nodes.encode_group(case)})
    return image


def _is_one_file(spec: MriSpec) -> bool:
    return Path(spec.output or "").suffix.lower() in SUFFIXES


def target_of(spec: MriSpec, case: Json, given: Input) -> Path:
    """A simulation gets a folder named for its settings. In another format, a.npy gives a.npy.png."""
    output = Path(spec.output or "").expanduser()
    if _is_one_file(spec):
        return output
    file = given.kspace.paths[0]
    folder = "" if case["pattern"] == AS_MEASURED else f"{case['pattern']}-{case['acceleration']}"
    is_converted = spec.format and file.suffix.lower() != f".{spec.format}"
    return output / folder / (f"{file.name}.{spec.format}" if is_converted else file.name)


def check_targets(spec: MriSpec, given: Input) -> None:
    """Refuse, before any work, what `write_file` would."""
    cases = list(spec.cases(given.file)) if spec.output else []
    for target in (target_of(spec, case, given) for case in cases):
        check_apart(target, given.paths)
        check_image_output(target if _is_one_file(spec) else unused_name(target), given.paths)


def check_single(spec: MriSpec) -> None:
    if _is_one_file(spec) and (is_folder(spec.input) or len(list(spec.cases(""))) > 1 or spec.format):
        raise InputError(
            f"output {spec.output} is one file, but a folder of scans, a sweep and `format` need a folder"
        )


def write_file(
    spec: MriSpec, ledger: Ledger, image: Array, given: Input, target: Path, files: Sequence[Path]
) -> Path:
    """Returns where it went. `files` are all the run's inputs."""
    if _is_one_file(spec):
        write_image(target, image, given.kspace)
        return target
    write = partial(create_image, slices=image, scan=given.kspace)
    return write_registered(target, write, beside(ledger.store).with_name(REGISTER), [*files, *given.paths])
