"""No command replaces an input, a run or a file that the user did not name, nor writes into a run."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from PIL import Image

import bregflow
from bregflow.dashboard.report import leave_report
from bregflow_flows.cli import main

SWEEP = "trials = 1\nproblem = { n = 16, delta = 0.5, rho = [0.2, 0.8] }\n"
SIGNAL = 'kind = "signal"\nsolver = { dictionary = "tv", weights = "none" }\n'
SERIES = "t,v\n0,1\n1,\n2,3\n3,4\n"


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    for name, text in {
        "sweep.toml": SWEEP,
        "rain.csv": SERIES,
        "Ab.csv": "a1,a2,a3,b\n1,0,1,2\n0,1,1,2\n",
    }.items():
        (folder / name).write_text(text)
    bregflow.run(folder / "sweep.toml", folder / "run.zarr", workers=0)
    shutil.copytree(folder / "run.zarr", folder / "rootless.zarr")
    (folder / "rootless.zarr/zarr.json").write_text("")
    for name in ("mine.zarr", "holder.zarr"):
        zarr.open_group(folder / name)["thesis"] = np.array([1, np.nan, 3])
    shutil.copytree(folder / "run.zarr", folder / "holder.zarr/inner.zarr")
    (folder / "link.zarr").symlink_to("run.zarr")
    (folder / "link.csv").symlink_to("run.zarr/zarr.json")
    (folder / "twin.csv").hardlink_to(folder / "rain.csv")
    return folder


@pytest.fixture
def bregflow_says(prepared, tmp_path, monkeypatch, capsys):
    """Runs a command among copies of those files, and gives its status and output."""
    shutil.copytree(prepared, tmp_path, symlinks=True, dirs_exist_ok=True, ignore=lambda *_: ["twin.csv"])
    (tmp_path / "twin.csv").hardlink_to(tmp_path / "rain.csv")
    monkeypatch.chdir(tmp_path)

    def say(line):
        with pytest.raises(SystemExit) as end:
            main(line.split())
        return end.value.code, "".join(capsys.readouterr())

    return say


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def rerun(bregflow_says, keys, store):
    """Compute in this process, which is quick, and have the command finish the run."""
    Path("spec.toml").write_text(keys)
    bregflow.run("spec.toml", store, workers=0)
    status, text = bregflow_says(f"run spec.toml --store {store} --untracked")
    assert status == 0, text
    return text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        *(
            (f"{command} -o {output}", cause)
            for command in ("solve Ab.csv", "recover rain.csv")
            for output, cause in [
                ("run.zarr", "is a run"),
                ("link.zarr", "is a run"),
                ("rootless.zarr", "is a run"),
                ("run.zarr/summary/x.zarr", "inside the run"),
                ("link.csv", "inside the run"),
                ("holder.zarr", "holds inner.zarr"),
                ("mine.zarr", "holds thesis"),
            ]
        ),
        ("recover rain.csv -o twin.csv", "is the input"),
        ("recover rain.csv -o x.csv --report run.zarr/zarr.json", "inside the run"),
        ("recover mine.zarr -o holder.zarr", "holds inner.zarr"),
        ("export run.zarr cells -o rootless.zarr/cells.csv", "inside the run"),
        ("export run.zarr cells -o link.csv", "overlaps the input"),
        ("report run.zarr -o holder.zarr/inner.zarr/a.html", "inside the run"),
        ("examples run.zarr/examples", "inside the run"),
        ("merge run.zarr -o mine.zarr", "holds other things"),
        ("merge run.zarr -o link.zarr/joined.zarr", "overlaps the input"),
        ("run sweep.toml --untracked --store mine.zarr", "holds other things"),
        ("merge run.zarr -o rootless.zarr/joined.zarr", "inside the run"),
        ("run sweep.toml --untracked --store link.zarr/blocks/new.zarr", "inside the run"),
        ("reproduce yin-example --untracked --store run.zarr", "inside the run"),
        ("run sweep.toml --untracked --store rain.csv", "is a file"),
    ],
)
def test_a_harmful_output_is_refused_and_nothing_changes(bregflow_says, line, cause):
    before = contents()
    status, text = bregflow_says(line)
    assert (status, cause in text) == (2, True), text
    assert contents() == before


@pytest.mark.parametrize(
    ("keys", "store", "cause"),
    [
        ('input = "rain.csv"\noutput = "run.zarr"', "new.zarr", "is a run"),
        ('input = "rain.csv"\noutput = "run.zarr/filled"', "new.zarr", "inside the run"),
        ('input = "rain.csv"\noutput = "new.zarr"', "new.zarr", "into the run"),
        ('input = "rain.csv"\noutput = "new.zarr/blocks"', "new.zarr", "into the run"),
        ('input = "rain.csv"\noutput = "."', "new.zarr", "is the input"),
        ('input = "mine.zarr"', "mine.zarr/new.zarr", "overlaps the input"),
    ],
)
def test_a_harmful_signal_spec_is_refused_and_nothing_changes(bregflow_says, keys, store, cause):
    Path("spec.toml").write_text(SIGNAL + keys)
    before = contents()
    status, text = bregflow_says(f"run spec.toml --store {store} --untracked")
    assert (status, cause in text) == (2, True), text
    assert contents() == before


@pytest.mark.parametrize(
    "line", ["solve Ab.csv -o x.zarr", "recover mine.zarr -o x.zarr", "solve Ab.csv -o rain.csv"]
)
def test_an_output_that_the_user_names_may_be_written_again(bregflow_says, line):
    assert [bregflow_says(line)[0], bregflow_says(line)[0]] == [0, 0]


def test_commands_that_only_read_change_nothing(bregflow_says):
    before = contents()
    for line in ("replay run.zarr 0", "status run.zarr", "verify run.zarr", "export run.zarr trials"):
        assert bregflow_says(line)[0] == 0
    assert contents() == before


def test_an_example_is_not_written_through_a_dead_link(bregflow_says):
    Path("phase.toml").symlink_to("unmounted.toml")
    assert "phase.toml (already there)" in bregflow_says("examples .")[1]
    assert not Path("unmounted.toml").exists()


@pytest.mark.parametrize("name", ["photo", "result"])
def test_the_figure_replaces_neither_the_input_nor_the_output(bregflow_says, name):
    Image.fromarray(np.add.outer(np.arange(16), np.arange(16)).astype(np.uint8)).save("photo.png")
    photo = Path("photo.png").read_bytes()
    text = rerun(bregflow_says, SIGNAL + 'input = "photo.png"\noutput = "result.png"', f"{name}.zarr")
    assert f"Figure: {name}.bregflow.png" in text
    assert Image.open("result.png").size == (16, 16) != Image.open(f"{name}.bregflow.png").size
    assert "is the input" in bregflow_says(f"report {name}.zarr -o photo.png")[1]
    assert Path("photo.png").read_bytes() == photo


def test_a_scheduled_report_replaces_only_its_own(bregflow_says):
    Path("run.html").write_text("mine")
    assert {leave_report(["run.zarr"], Path("run.html")) for _ in range(2)} == {Path("run.bregflow.html")}
    assert Path("run.html").read_text() == "mine"
    assert "plotly" in Path("run.bregflow.html").read_text(encoding="utf-8")


def test_a_table_is_not_exported_over_the_input_of_its_run(bregflow_says):
    bregflow.run({"kind": "signal", "input": "rain.csv"}, "rain.zarr", workers=0)
    assert "is the input" in bregflow_says("export rain.zarr cells -o twin.csv")[1]
    assert Path("rain.csv").read_text() == SERIES


def test_a_folder_run_lists_what_it_skipped_or_renamed_until_that_is_mended(bregflow_says):
    Path("inbox").mkdir()
    Path("filled").mkdir()
    for name, text in {"inbox/a.csv": SERIES, "inbox/README.txt": "Read me.", "filled/a.csv": "mine"}.items():
        Path(name).write_text(text)
    keys = SIGNAL + 'input = "inbox"\noutput = "filled"'
    text = rerun(bregflow_says, keys, "inbox/folder.zarr")
    assert all(word in text for word in ("Skipped", "README.txt", "filled/a.bregflow.csv"))
    assert Path("filled/a.csv").read_text() == "mine"
    assert "1,2" in Path("filled/a.bregflow.csv").read_text()
    Path("inbox/README.txt").unlink()
    Path("filled/a.csv").unlink()
    # The store and its figure are now in the inbox too.
    run = bregflow.run("spec.toml", "inbox/folder.zarr", workers=0)
    assert (list(run.cells["file"]), len(run.table("skipped")), len(run.table("renamed"))) == (
        ["a.csv"],
        0,
        0,
    )
    assert "is sound" in bregflow_says("verify inbox/folder.zarr")[1]
