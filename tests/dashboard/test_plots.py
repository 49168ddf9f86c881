import copy

import numpy as np
import pytest
from matplotlib.figure import Figure

import bregflow
from bregflow.dashboard import plots, site, text
from bregflow.dashboard.catalog import Snapshot
from bregflow.dashboard.pages import Listing


def test_every_table_is_an_attribute(runs):
    run = bregflow.open_run(runs / "solvers.zarr")
    for name in ("paired", "fastest", "scaling"):
        assert getattr(copy.copy(run), name).equals(run.tables[name])
        assert name in dir(run)
    with pytest.raises(AttributeError, match="did you mean 'paired'"):
        _ = run.pared


def test_transitions_are_drawn_into_the_axes_given(runs):
    run, sheet = bregflow.open_run(runs / "phase.zarr"), Figure()
    left, right = sheet.subplots(1, 2)
    assert run.plot("transitions", ax=right) is sheet
    np.testing.assert_array_equal(right.lines[0].get_ydata(), run.transition["rho50"])
    assert not left.lines
    assert len(run.plot("phase").axes) > len(run.plot().axes)
    assert run.plot("transitions")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(bregflow.InputError, match="did you mean 'transitions'"):
        run.plot("transition")
    with pytest.raises(bregflow.InputError, match="one Matplotlib Axes"):
        run.plot(ax=sheet)


def test_many_solvers_have_one_chart_with_a_colour_and_a_band_for_each(tmp_path):
    problem = {"n": 30, "delta": [0.4, 0.6], "rho": [0.05, 1]}
    run = bregflow.run({"trials": 1, "problem": problem, "solver": [{}] * 14}, tmp_path, workers=0)
    (chart,) = site.figure(run)
    *curves, theory = chart.layers
    assert len({curve.colour for curve in curves if curve.interval}) == 14
    assert theory.name == "theory: ℓ1, Donoho–Tanner"
    assert len(run.plot().axes[0].collections) == 14


def test_the_solvers_title_and_limits_that_are_named_are_those_drawn(tmp_path):
    problem = {"n": 30, "delta": [0.4, 0.6], "rho": [0.05, 1]}
    solvers = [{"label": name} for name in "abc"]
    run = bregflow.run({"trials": 2, "problem": problem, "solver": solvers}, tmp_path, workers=0)
    figure = run.plot("transitions", solvers=["c", "a"], title="Mine", xlim=(0.3, 0.7), ylim=[0, 0.9])
    (axes,) = figure.axes
    assert [text.get_text() for text in axes.get_legend().get_texts()][:-1] == ["a", "c"]
    assert (axes.get_title(), axes.get_xlim(), axes.get_ylim()) == ("Mine", (0.3, 0.7), (0, 0.9))
    assert axes.texts[0].get_text() == "Curves coincide: a and c."
    assert (figure.get_figwidth(), run.plot("comparison").get_figwidth()) == (3.4, 7)
    part = plots.narrowed(Snapshot({"run": run}), ["b", "c"], {}).run("run")
    assert {*part.fastest["solver"], *part.fastest["runner_up"]} == {"b", "c", ""}
    assert set(run.cells["solver"]) == set("abc")


def test_noise_is_shown_as_error_and_stability_and_never_as_success(runs):
    catalog = Snapshot.of([runs / "noise.zarr"])
    run = catalog.run("noise.zarr")
    shown = [text.summary(run)]
    assert shown[0].startswith("Errors")
    assert "VAMP" in shown[0]
    for view in site.views_of(run):
        page = site.page(catalog, {"run": "noise.zarr", "view": view, "row": "0"})
        shown += [page.finding, *(" ".join(part.table) for part in page.parts if isinstance(part, Listing))]
        for chart in page.charts:
            shown += [
                chart.title,
                chart.note,
                chart.y.label,
                *(getattr(each, "name", "") for each in chart.layers),
            ]
    assert "auto" not in shown  # which would be taken for basis pursuit
    assert not [words for words in shown if "succe" in words.lower()]
