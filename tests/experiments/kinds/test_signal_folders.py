"""One bad file does not stop the run of a folder."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from PIL import Image

import bregflow
from bregflow.execution.runs.runner import Job
from bregflow.experiments.places import inputs_of
from bregflow.files.output import check_target

SPEC = {"kind": "signal", "input": "in", "output": "out", "solver": {"dictionary": "tv", "weights": "none"}}
GOOD = np.array([1, np.nan, 3])


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    np.save("in/good.npy", GOOD)


def run(**changes):
    return bregflow.run(SPEC | changes, "run.zarr", workers=0)


def skipped(finished):
    return dict(finished.table("skipped").to_numpy())


def test_bad_files_are_listed_with_their_reasons_and_recovered_once_mended():
    Path("in/empty.npy").touch()
    Path("in/dead.npy").symlink_to("nowhere")
    Path("in/loop.npy").symlink_to("loop.npy")
    np.save("in/huge.npy", GOOD * 1e200)
    np.save("in/blank.npy", GOOD * np.nan)
    zarr.create_array("in/torn.zarr", data=np.tile(GOOD, 4), chunks=(3,))
    Path("in/torn.zarr/c/2").write_bytes(b"torn")
    np.save(os.fsdecode(b"in/\xe9t\xe9.npy"), GOOD)
    causes = {"empty.npy": "is empty", "dead.npy": "cannot read", "loop.npy": "cannot read"}
    causes |= {"huge.npy": "above the limit", "torn.zarr": "damaged", r"\udce9t\udce9.npy": "not UTF-8"}
    causes |= {"blank.npy": "no sample"}
    reasons = skipped(run())
    assert {name: causes[name] in reason for name, reason in reasons.items()} == dict.fromkeys(causes, True)
    assert [path.name for path in Path("out").iterdir()] == ["good.npy"]
    np.save("in/huge.npy", GOOD)
    shutil.copy("in/torn.zarr/c/1", "in/torn.zarr/c/2")
    run()
    assert set(skipped(bregflow.open_run("run.zarr"))) == set(causes) - {"huge.npy", "torn.zarr"}
    assert np.load("out/huge.npy").tolist() == [1, 2, 3]
    assert np.isfinite(zarr.open_array("out/torn.zarr")[:]).all()


def test_a_file_waits_for_its_mask():
    Path("masks").mkdir()
    for name in ("in/late.npy", "masks/good.npy"):
        np.save(name, [1, 1, 1])
    assert "0 masks" in skipped(run(mask="masks"))["late.npy"]
    np.save("masks/late.npy", [1, 0, 1])
    assert list(run(mask="masks").cells["file"]) == ["good.npy", "late.npy"]


@pytest.mark.parametrize("values", [np.empty(0), GOOD * 1e200], ids=["at opening", "at reading"])
def test_a_folder_with_nothing_readable_is_an_error(values):
    np.save("in/good.npy", values)
    with pytest.raises(bregflow.InputError, match=r"no file in in can be used\. good\.npy: "):
        run()


@pytest.mark.parametrize("spoil", [Path.touch, lambda path: np.save(path, np.ones(7))], ids=["cut", "longer"])
def test_a_file_spoiled_before_its_output_is_written_holds_up_no_other(spoil):
    np.save("in/first.npy", GOOD)
    with Job(SPEC, "run.zarr", workers=0) as job:
        while job.plan():
            job.compute()
        job.aggregate()
        Path("in/first.npy").unlink()
        spoil(Path("in/first.npy"))
        assert list(skipped(job.finish())) == ["first.npy"]
    assert [path.name for path in Path("out").iterdir()] == ["good.npy"]
    np.save("in/first.npy", GOOD)
    assert skipped(run()) == {}
    assert np.load("out/first.npy").tolist() == [1, 2, 3]


def test_a_disk_that_refuses_one_output_fails_the_run_after_the_others(monkeypatch):
    faults = [OSError(errno.ENOSPC, "No space left on device")]

    def fsync(_):
        if faults:
            raise faults.pop()

    np.save("in/first.npy", GOOD)
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(bregflow.RunError, match=r"first\.npy: No space"):
        run()
    assert [path.name for path in Path("out").iterdir()] == ["good.npy"]


def test_an_output_is_replaced_by_that_of_a_new_store_until_the_user_edits_it():
    run()
    shutil.rmtree("run.zarr")
    np.save("in/good.npy", 2 * GOOD)
    assert run().table("renamed").empty
    assert np.load("out/good.npy").tolist() == [2, 4, 6]
    np.save("out/good.npy", [2, 5, 6])
    assert run().table("renamed").to_numpy().tolist() == [["out/good.npy", "out/good.bregflow.npy"]]
    assert [np.load(f"out/{name}.npy")[1] for name in ("good", "good.bregflow")] == [5, 4]


def test_a_run_says_how_each_file_was_read_and_takes_the_options_that_it_names():
    Path("in/good.npy").unlink()
    hours = [0, 1, 3, 4, 5]  # The clocks of Berlin skipped 02:00 that night.
    rows = "".join(f"2024-03-31 0{hour}:00,{-9999 if hour == 4 else 10 + hour}\n" for hour in hours)
    Path("in/log.csv").write_text(f"time,level\n{rows}")
    (notes,) = run(read={"time_zone": "Europe/Berlin"}).table("readings")["notes"]
    assert "5 rows of 1 channel" in notes
    assert "-9999" in notes
    assert len(Path("out/log.csv").read_text().splitlines()) == 6


def test_a_lossy_file_in_a_folder_is_written_to_a_lossless_one():
    Image.fromarray(np.arange(64, dtype=np.uint8).reshape(8, 8)).save("in/photo.jpg")
    assert not skipped(run())
    np.testing.assert_array_equal(Image.open("out/photo.jpg.png"), Image.open("in/photo.jpg"))


def test_a_skipped_file_is_an_input_that_no_export_replaces():
    Path("in/notes.csv").write_text("From the roof.")
    run()
    with pytest.raises(bregflow.InputError, match="is the input"):
        check_target(Path("in/notes.csv"), inputs_of(bregflow.open_run("run.zarr").ledger))
