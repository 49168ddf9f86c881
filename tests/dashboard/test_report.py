"""Reports and figures as files."""

import re
import shutil

import numpy as np
import pytest

import bregflow
from bregflow.dashboard import bundle, plots, site
from bregflow.dashboard.catalog import Snapshot
from bregflow.dashboard.render import printed
from bregflow.dashboard.report import write_report
from bregflow.dashboard.static import write_figure
from bregflow_flows.cli import main


def report(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(["report", *map(str, arguments)])
    return ended.value.code


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_extension_chooses_the_format(runs, tmp_path, name, start):
    assert report(runs / "phase.zarr", "-o", tmp_path / name) == 0
    content = (tmp_path / name).read_bytes()
    assert content.startswith(start)
    assert b"/Type3" not in content


def test_every_panel_that_is_listed_can_be_asked_for(runs, capsys):
    assert report(runs / "noise.zarr", "--list") == 0
    catalog, view, names = Snapshot.of([runs / "noise.zarr"]), None, []
    for flag, name in re.findall(r"--(view|panel) (\S+)", capsys.readouterr().out):
        if flag == "view":
            view = name
        else:
            names += [chart.name for chart in plots.charts_of(catalog, view, name, plots.Style())]
    assert names[1:] == [
        "error",
        "amplification-in-this-cell",
        "precision",
        "recall",
        "amplification",
        "limits-of-stability",
    ]


def test_a_panel_is_a_column_wide_with_the_title_given(runs, tmp_path):
    flags = [
        "--panel",
        "transitions",
        "--solver",
        "auto",
        "--where",
        "n=40",
        "--title",
        "Mine",
        "--ylim",
        0,
        0.7,
    ]
    assert report(runs / "solvers.zarr", *flags, "-o", tmp_path / "a.svg") == 0
    text = (tmp_path / "a.svg").read_text()
    assert f'width="{3.4 * 72:g}pt"' in text
    assert "<!-- Mine -->" in text
    assert "Gaussian matrix" not in text


def test_a_printed_map_puts_each_value_on_its_own_cell(runs):
    run = bregflow.open_run(runs / "phase.zarr")
    tiles = printed.figure(site.figure(run)).axes[0].collections[0]
    for cell in run.cells.itertuples():
        (place,) = np.flatnonzero([path.contains_point((cell.delta, cell.rho)) for path in tiles.get_paths()])
        assert tiles.get_array()[place] == cell.probability


@pytest.mark.parametrize("name", ["solvers", "noise", "gaps", "curves", "image", "papers/table"])
def test_every_kind_of_run_leaves_a_figure_beside_its_store(runs, tmp_path, name):
    shutil.copytree(runs / f"{name}.zarr", tmp_path / "run.zarr")
    assert write_figure(bregflow.open_run(tmp_path / "run.zarr")) == tmp_path / "run.png"
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_a_shared_url_names_the_view_to_print(runs, tmp_path):
    view = "http://localhost:8050/#run=elsewhere.zarr&view=amplification&snr_db=15"
    assert report(runs / "noise.zarr", "--view", view, "-o", tmp_path / "a.svg") == 0
    assert "Amplification" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["phase.zarr", "-o", "a.docx"], "end its name in .html"),
        (["absent.zarr", "-o", "a.html"], "absent.zarr"),
        (["broken.zarr", "-o", "a.html"], "broken.zarr"),
        (["phase.zarr", "-o", "phase.zarr/a.html"], "overlaps the input"),
        (["phase.zarr", "--view", "noise", "-o", "a.pdf"], "its views are phase"),
        (["phase.zarr", "--view", "trials", "-o", "a.pdf"], "no figure to draw"),
        (["phase.zarr", "--panel", "sucess", "-o", "a.pdf"], "did you mean 'success'"),
        (["phase.zarr", "--view", "phase", "--panel", "9", "-o", "a.pdf"], "it has success, error"),
        (["phase.zarr", "--solver", "atuo", "-o", "a.pdf"], "did you mean 'auto'"),
        (["phase.zarr", "--where", "n=41", "-o", "a.pdf"], "valid: 40"),
        (["phase.zarr", "--where", "n", "-o", "a.pdf"], "KEY=VALUE"),
        (["phase.zarr", "--xlim", "0", "nan", "-o", "a.pdf"], "two different finite numbers"),
        (["noise.zarr", "--ylim", "0", "1", "-o", "a.pdf"], "logarithmic"),
        (["phase.zarr", "--width", "86", "-o", "a.pdf"], "2 to 40 inches"),
        (["phase.zarr", "--title", "Mine", "-o", "a.html"], "for print"),
        (["phase.zarr", "--list", "-o", "a.pdf"], "either -o FILE"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(runs, arguments, message, monkeypatch, capsys):
    monkeypatch.chdir(runs)
    assert report(*arguments) == 2
    assert message in capsys.readouterr().err
    assert not (runs / arguments[-1]).exists()


def test_stores_of_the_same_name_are_told_apart(runs, tmp_path):
    shutil.copytree(runs / "phase.zarr", tmp_path / "phase.zarr")
    places = [runs / "phase.zarr", tmp_path / "phase.zarr"]
    assert Snapshot.of(places).names() == list(map(str, places))


def test_the_report_of_a_large_run_reads_no_trial(runs, tmp_path, monkeypatch):
    shutil.copytree(runs / "phase.zarr", tmp_path / "a.zarr")
    monkeypatch.setattr(bundle, "_MOST_TRIALS", 10)
    write_report([tmp_path / "a.zarr"], tmp_path / "whole.html")
    for rows in (tmp_path / "a.zarr").glob("blocks/*/*/rows"):
        shutil.rmtree(rows)
    write_report([tmp_path / "a.zarr"], tmp_path / "bare.html")
    assert (tmp_path / "bare.html").read_bytes() == (tmp_path / "whole.html").read_bytes()
    assert "view=trials" not in (tmp_path / "bare.html").read_text()


def test_the_pages_of_a_report_stay_within_their_share_of_ten_megabytes(runs, monkeypatch):
    catalog = Snapshot.of([runs / "noise.zarr"])
    monkeypatch.setattr(bundle, "_MOST_TRIALS", 0)
    share, whole = bundle._MOST_BYTES, len(bundle.html(catalog, "view=runs").encode())
    monkeypatch.setattr(bundle, "_MOST_BYTES", 0)
    bare = len(bundle.html(catalog, "view=runs").encode())
    assert bare < whole
    assert bare + share + bundle._MOST_MEDIA_BYTES < 9_900_000


def test_a_large_run_gets_no_more_pages_than_its_share_of_the_time(runs, monkeypatch):
    monkeypatch.setattr(bundle, "_LARGE_RUN_TRIALS", 0)
    monkeypatch.setattr(bundle, "_LARGE_RUN_WORK", 3 * bundle._PAGE_WORK)
    pages = bundle._pages(Snapshot.of([runs / "noise.zarr"]), "run=noise.zarr")
    assert sum("run=" in links[0] for links, *_ in pages) == 3
