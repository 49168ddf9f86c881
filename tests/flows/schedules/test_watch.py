import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import bregflow
from bregflow.dashboard.report import leave_report
from bregflow.errors import InputError, RunError
from bregflow.store.ledger import Ledger
from bregflow_flows.schedules.scheduled_run import report_path
from bregflow_flows.schedules.watch import Watch, recover_arrivals

TONE = np.sin(np.arange(256) / 5)
# Naming the dictionary saves the search for one.
OPTIONS = {"solver": {"dictionary": "fourier", "window": 64, "weights": "none"}}


def arrive(name, scale=1.0):
    Path("inbox").mkdir(exist_ok=True)
    np.save(f"inbox/{name}", np.where(np.arange(256) % 9 == 4, np.nan, scale * TONE))
    return Path("inbox", name)


@pytest.fixture
def look(night):
    def results(settle_seconds=0, options=OPTIONS, **scheduled):
        watch = Watch.of("inbox", "out", "stores", options, settle_seconds)
        findings = recover_arrivals(night(1, **scheduled), watch)
        found = {row["file"]: row["result"] for row in findings.table} if findings else {}
        assert not findings or findings.failed == ("failed" in found.values())
        return found

    return results


def test_each_recording_is_recovered_once(look):
    first = arrive("a.npy")
    assert look() == {"a.npy": "recovered"}
    assert np.load("out/a.npy") == pytest.approx(TONE, abs=0.05)
    Path("out/a.npy").unlink()
    arrive("b.npy")
    assert look() == {"b.npy": "recovered"}
    first.touch()
    assert look() == {}
    Path("stores/.seen.json").write_text("damaged")
    assert look() == {}
    assert Path("stores/.seen.json").read_text() == "damaged"
    assert [path.name for path in Path("out").iterdir()] == ["b.npy"]


def test_the_output_follows_the_content_of_a_name(look):
    for scale in (1, 2, 1):
        arrive("a.npy", scale)
        assert look() == {"a.npy": "recovered"}
        assert np.load("out/a.npy")[1] == scale * TONE[1]
    assert len(list(Path("stores").glob("*.zarr"))) == 2


def test_files_of_the_users_are_kept_where_the_watch_writes(night):
    watch = Watch.of("inbox", "out", "stores", OPTIONS, 0)
    arrive("a.npy")
    mine = [Path("out/a.npy"), Path("stores/mine.zarr/notes.txt"), Path("stores.html")]
    for path in mine:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")

    findings = recover_arrivals(night(1), watch)
    assert findings.table[0]["written_as"] == "out/a.bregflow.npy"
    assert np.load("out/a.bregflow.npy") == pytest.approx(TONE, abs=0.05)
    assert leave_report(findings.stores, report_path("stores")).name == "stores.bregflow.html"
    assert {path.read_text() for path in mine} == {"mine"}


@pytest.mark.parametrize("key", ["inbox", "output", "stores"])
def test_a_watch_writes_nothing_into_a_run(key):
    Ledger("run.zarr").create({})
    folders = {"inbox": "inbox", "output": "out", "stores": "stores", key: "run.zarr"}
    with pytest.raises(InputError, match="inside the run"):
        Watch.of(**folders, options=None, settle_seconds=0)


def test_a_fresh_file_waits_even_if_its_copier_backdated_it(look):
    os.utime(arrive("a.npy"), (0, 0))
    assert look(settle_seconds=3600) == {}
    assert look() == {"a.npy": "recovered"}


def test_a_file_dated_in_the_future_is_not_held_back(look):
    os.utime(arrive("a.npy"), (time.time() + 1e6,) * 2)
    assert look() == {"a.npy": "recovered"}


def test_a_file_that_its_writer_still_holds_waits(look):
    with arrive("a.npy").open("ab"):
        assert look() == {}
    with Path("inbox/a.npy").open("rb"):
        assert look() == {"a.npy": "recovered"}


def test_drafts_and_other_files_are_ignored(look):
    arrive(".a.npy")
    arrive("b.npy").rename("inbox/b.npy.part")
    Path("inbox/gone.npy").symlink_to("nowhere")
    assert look() == {}


def test_a_bad_file_is_reported_once_and_taken_when_mended(look):
    arrive("b.npy")
    Path("inbox/a.npy").write_text("not an array")
    Path("inbox/empty.wav").touch()
    os.mkfifo("inbox/pipe.wav")
    Path("inbox/folder.csv").mkdir()
    Path(os.fsdecode(b"inbox/\xff.wav")).touch()
    bad = ["a.npy", "empty.wav", "pipe.wav", "folder.csv", "\\udcff.wav"]
    assert look() == dict.fromkeys(bad, "refused") | {"b.npy": "recovered"}
    assert look() == {}
    arrive("a.npy")
    assert look() == {"a.npy": "recovered"}


def test_a_mask_may_arrive_after_its_recording(look):
    arrive("a.npy")
    Path("masks").mkdir()
    options = OPTIONS | {"mask": "masks"}
    assert look(options=options) == {"a.npy": "refused"}
    np.save("masks/a.npy", np.arange(256) != 100)
    assert look(options=options) == {"a.npy": "recovered"}


def test_a_failure_is_retried_at_once_and_then_after_a_wait(look, monkeypatch):
    def away(*_):
        raise RunError("no scheduler")

    arrive("a.npy")
    assert [look(execute=away) for _ in range(3)] == [{"a.npy": "failed"}] * 2 + [{}]
    later = time.time() + 3600
    monkeypatch.setattr(time, "time", lambda: later)
    assert look() == {"a.npy": "recovered"}


def test_a_second_look_steps_aside_while_the_first_is_at_work(look, monkeypatch):
    def overlapped(spec, store):
        with ThreadPoolExecutor(1) as other:
            assert other.submit(look).result() == {}
        return bregflow.run(spec, store, workers=0), None

    monkeypatch.setattr("bregflow_flows.schedules.watch._PATIENCE_SECONDS", 0)
    arrive("a.npy")
    assert look(execute=overlapped) == {"a.npy": "recovered"}


def test_a_file_that_kills_the_watch_does_not_starve_the_rest(look):
    def deadly(spec, store):
        if spec.input.endswith("a.npy"):
            raise SystemExit
        return bregflow.run(spec, store, workers=0), None

    arrive("a.npy")
    arrive("b.npy")
    for _ in range(2):
        with pytest.raises(SystemExit):
            look(execute=deadly)
    assert [path.name for path in Path("out").iterdir()] == ["b.npy"]


@pytest.mark.parametrize(
    ("output", "options", "words"),
    [
        ("./inbox/", {}, "is the inbox"),
        ("all.wav", {}, "one file"),
        ("s3://bucket", {}, "not URLs"),
        ("out", {"input": "x"}, "remove it"),
    ],
)
def test_a_watch_that_cannot_work_is_refused(output, options, words):
    with pytest.raises(InputError, match=words):
        Watch.of("inbox", output, "stores", options, 0)
