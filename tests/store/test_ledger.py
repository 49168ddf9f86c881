import json
import shutil
import uuid
from pathlib import Path

import numpy as np
import pytest
import zarr

from bregflow import InputError
from bregflow.store.blocks import Block, read_rows, write_block
from bregflow.store.columns import split_rows
from bregflow.store.ledger import Ledger
from bregflow.store.nodes import DamageError

SPEC = {"kind": "test"}
BLOCK = Block({"name": "a"}, rows=2)
ROWS = [
    {"count": 2**53, "good": True, "size": np.nan, "word": "é", "z": np.array([1j, 2]), "i": np.array([3])},
    {"count": -1, "good": False, "size": 0.1, "word": "", "z": np.array([5j]), "none": np.zeros(0)},
]


def write(ledger, rows=ROWS):
    write_block(ledger.store, BLOCK, *split_rows(rows), partial={"sum": 1}, seconds=1.0, finished=2.0)
    ledger.refresh()


def start(location):
    ledger = Ledger(location)
    ledger.create(SPEC)
    ledger.extend(SPEC, [Block({"name": "first"}, rows=3), BLOCK])
    write(ledger)
    return ledger


@pytest.fixture
def ledger(tmp_path):
    return start(tmp_path / "run.zarr")


def folder(ledger):
    return Path(ledger.store.location) / ledger.whole[BLOCK.id].path


@pytest.mark.parametrize("remote", [False, True])
def test_rows_come_back_as_they_were_written(tmp_path, remote):
    location = f"memory://{uuid.uuid4().hex}" if remote else tmp_path
    start(location)
    ledger = Ledger(location)
    np.testing.assert_equal(ledger.row(3)[0], {**ROWS[0], "none": []})
    np.testing.assert_equal(ledger.row(4)[0], {**ROWS[1], "i": []})
    (frame,) = ledger.frames()
    assert frame.index.tolist() == [3, 4]
    assert [dtype.kind for dtype in frame.dtypes] == ["i", "b", "f", "O"]


def test_a_block_may_have_no_rows(ledger):
    empty = Block({"name": "empty"}, rows=0)
    ledger.extend(SPEC, [empty])
    write_block(ledger.store, empty, *split_rows([]), partial="a choice", seconds=1.0, finished=2.0)
    ledger.refresh()
    assert ledger.whole[empty.id].partial == "a choice"
    assert read_rows(ledger.store, ledger.whole[empty.id]) == []
    assert len(list(ledger.frames())) == 1


def test_plain_zarr_reads_a_block(ledger):
    ((_, block),) = zarr.open_group(ledger.store.location, path="blocks", mode="r").groups()
    block = block[block.attrs["version"]]
    assert block["z"][:].tolist() == [1j, 2, 5j]
    assert block["rows"][:, block["rows"].attrs["columns"].index("z.length")].tolist() == [2, 1]


@pytest.mark.parametrize("row", [-1, 0, 5])
def test_a_row_that_is_not_there_is_refused(ledger, row):
    with pytest.raises(InputError, match=f"row {row}"):
        ledger.row(row)


@pytest.mark.parametrize(
    "spoil",
    [
        Path.unlink,
        lambda p: p.write_text("{"),
        lambda p: p.write_text(p.read_text().replace('"sum": 1', '"sum": 2')),
    ],
)
def test_a_block_counts_only_with_a_sound_header(ledger, spoil):
    spoil(folder(ledger).parent / "zarr.json")
    assert len(Ledger(ledger.store.location).pending) == 2


@pytest.mark.parametrize(
    "spoil",
    [
        Path.unlink,
        lambda p: p.write_bytes(b""),
        lambda p: p.write_bytes(p.read_bytes()[:-5]),
        lambda p: p.write_bytes(p.read_bytes()[::-1]),
    ],
)
@pytest.mark.parametrize("key", ["rows/c.0.0", "rows/zarr.json", "z/c.0"])
def test_a_damaged_array_is_never_read_as_data(ledger, key, spoil):
    spoil(folder(ledger) / key)
    with pytest.raises(DamageError):
        read_rows(ledger.store, ledger.whole[BLOCK.id])


def test_writing_a_block_twice_is_harmless(ledger):
    write(ledger, [row | {"size": 7.0} for row in ROWS])
    assert ledger.rows_done == 2
    assert ledger.whole == Ledger(ledger.store.location).whole


def test_of_two_drivers_extending_at_once_the_first_stands(ledger):
    other = Ledger(ledger.store.location)
    ledger.extend(SPEC, [Block({"name": "b"}, 1)])
    other.extend(SPEC, [Block({"name": "c"}, 1)])
    assert other.planned == ledger.planned


def test_a_store_that_appears_just_after_opening_is_not_taken_for_other_things(tmp_path):
    early = Ledger(tmp_path)
    start(tmp_path)
    early.check_writable()
    assert early.rows_done == 2


def test_a_damaged_root_is_rebuilt_from_the_plan(ledger):
    (Path(ledger.store.location) / "zarr.json").write_text("")
    Ledger(ledger.store.location).create(SPEC)
    assert zarr.open_group(ledger.store.location, mode="r").attrs["spec"] == SPEC


def test_a_newer_format_is_refused(ledger):
    path = Path(ledger.store.location) / "zarr.json"
    metadata = json.loads(path.read_text())
    metadata["attributes"]["bregflow_format"] = 2
    path.write_text(json.dumps(metadata))
    with pytest.raises(InputError, match=r"format 2.*upgrade"):
        Ledger(ledger.store.location)


def test_other_things_are_never_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    zarr.create_group(tmp_path / "other.zarr")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for place in ("", "notes.txt", "notes.txt/run", "other.zarr"):
        with pytest.raises(InputError):
            Ledger(tmp_path / place).create(SPEC)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_store_can_be_moved(ledger, tmp_path):
    shutil.move(ledger.store.location, tmp_path / "moved")
    assert Ledger(tmp_path / "moved").rows_done == 2
