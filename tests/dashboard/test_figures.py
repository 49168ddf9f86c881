"""That the figure of a run suits the shape of its sweep."""

import itertools

import numpy as np
import pytest

import bregflow
from bregflow.dashboard import site
from bregflow.dashboard.catalog import Snapshot
from bregflow.dashboard.charts import Axis, Chart, Series
from bregflow.dashboard.render import printed


def sweep(tmp_path, problem, **keys):
    return bregflow.run(
        {"trials": 2, "problem": {"n": 40, **problem}, **keys}, tmp_path / "a.zarr", workers=0
    )


def assert_shows(line, cells, along):
    np.testing.assert_array_equal(
        [line.x, line.y, *line.interval], cells[[along, "probability", "lower", "upper"]].T
    )


def test_one_delta_gives_each_solver_a_curve_along_rho_beside_theory(tmp_path):
    short = {"label": "short", "method": "linearized", "max_iterations": 1}
    run = sweep(tmp_path, {"delta": 0.5, "rho": [0.1, 0.4, 0.9]}, solver=[short, {}])
    (chart,) = site.figure(run)
    *lines, crosses, theory = chart.layers
    assert list(crosses.x) == list(run.cells.query("unfinished > 0")["rho"])
    assert [line.name for line in lines] == ["short", "auto"]
    for line in lines:
        assert_shows(line, run.cells[run.cells["solver"] == line.name], "rho")
    assert theory.x == pytest.approx([0.3857] * 2, abs=1e-4)
    assert (chart.title, chart.subject) == (
        "Success, δ = 0.5",
        "Gaussian matrix, Gaussian amplitudes, n = 40",
    )


def test_one_rho_gives_each_domain_a_curve_along_delta(tmp_path):
    run = sweep(tmp_path, {"delta": [0.25, 0.5, 0.75], "rho": 0.4, "domain": ["signed", "nonnegative"]})
    (chart,) = site.figure(run)
    assert [line.name for line in chart.layers[:2]] == ["non-negative signal", "signed signal"]
    assert_shows(chart.layers[1], run.cells.query("domain == 'signed'"), "delta")


def test_several_curves_are_drawn_together_before_their_maps(runs):
    run = bregflow.open_run(runs / "solvers.zarr")
    overlay, *maps = site.figure(run)
    assert len(maps) == 4
    line = next(layer for layer in overlay.layers if layer.name == "n = 40, solver auto")
    np.testing.assert_array_equal(line.y, run.transition.query("solver == 'auto' and n == 40")["rho50"])


def test_the_phase_view_has_the_success_curves_of_its_columns(runs):
    catalog = Snapshot.of([runs / "phase.zarr"])
    line = site.page(catalog, {"run": "phase.zarr"}).charts[-1].layers[1]
    assert line.name == "δ = 0.5"
    assert_shows(line, catalog.run("phase.zarr").cells.query("delta == 0.5"), "rho")


def test_each_kind_of_noise_has_its_errors_drawn(tmp_path):
    problem = {"delta": 0.5, "rho": 0.1, "snr_db": [20, 40], "noise": ["gaussian", "laplace"]}
    run = sweep(tmp_path, problem, kind="noise")
    for chart, (noise, cells) in zip(site.figure(run), run.cells.groupby("noise"), strict=True):
        assert f"{noise.capitalize()} noise" in chart.subject
        np.testing.assert_array_equal(chart.layers[0].y, cells["error_median"])


def test_an_adaptive_column_is_drawn_as_its_fit(tmp_path):
    run = sweep(tmp_path, {"delta": 0.5}, judge="proof", search="adaptive", budget=60)
    _, line, middle, _ = site.figure(run)[0].layers
    fit = run.transition.iloc[0]
    found = np.interp(fit[["rho90", "rho50", "rho10"]].to_numpy(float), line.x, line.y)
    np.testing.assert_allclose(found, [0.9, 0.5, 0.1], atol=1e-3)
    assert middle.interval == ([fit["lower"]], [fit["upper"]])


def test_one_cell_and_one_delta_have_no_map_in_any_view(tmp_path):
    for name, rho in (("cell", 0.1), ("column", [0.1, 0.9])):
        run = sweep(tmp_path / name, {"delta": 0.5, "rho": rho}, solver=[{}, {"method": "omp"}])
        pages = [
            site.page(Snapshot({"a": run}), {"run": "a", "view": view}) for view in ("phase", "comparison")
        ]
        assert {type(layer) for page in pages for chart in page.charts for layer in chart.layers} == {Series}
        rows = pages[1].charts[0]
        assert list(rows.y.names) == ["auto", "omp"]
        expected = run.cells["probability"] if name == "cell" else run.transition["rho50"]
        np.testing.assert_array_equal(np.ravel([layer.x for layer in rows.layers[:2]]), expected)
        assert run.plot("transitions").axes[0].get_xlim()[0] > -0.1


def test_an_adaptive_map_has_discs_where_it_sampled_and_no_tiles(tmp_path):
    run = sweep(tmp_path, {"delta": [0.3, 0.6]}, judge="proof", search="adaptive", budget=30)
    discs = run.plot().axes[0].collections[0]
    np.testing.assert_array_equal(discs.get_offsets(), run.cells[["delta", "rho"]])


def test_blue_is_the_better_end_of_every_map(runs):
    success, error, *_ = site.page(Snapshot.of([runs / "phase.zarr"]), {"run": "phase.zarr"}).charts
    assert success.layers[0].scale.colours[-1] == error.layers[0].scale.colours[0]


def test_a_point_without_neighbours_has_a_marker_and_a_bar():
    y = np.array([1, 2, np.nan, 4])
    chart = Chart("", Axis("x"), Axis("y"), [Series("a", range(4), y, interval=(y - 1, y + 1))])
    axes = printed.figure([chart]).axes[0]
    assert (axes.lines[1].get_marker(), np.nansum(axes.lines[1].get_ydata())) == ("o", 4)
    assert axes.collections[1].get_segments()[-1].tolist() == [[3, 3], [3, 5]]


def test_what_is_left_out_is_said_on_paper(tmp_path):
    run = sweep(tmp_path, {"delta": [0.3, 0.4, 0.5, 0.6, 0.7], "rho": [0.1, 0.9]}, judge="proof")
    assert run.plot("success-along-rho").axes[0].texts[0].get_text().startswith("Shown: 4 of 5 values of δ.")


def test_maps_of_amplification_share_their_colours(tmp_path):
    problem = {"delta": [0.4, 0.6], "rho": [0.1, 0.2], "snr_db": 40}
    run = sweep(tmp_path, problem, kind="noise", solver=[{}, {"method": "linearized", "max_iterations": 1}])
    _, *maps = site.figure(run)
    ends = tuple(np.log10(run.cells["amplification"].agg(["min", "max"])))
    assert [chart.layers[0].shades()[1:] for chart in maps] == [ends, ends]


def test_amplification_at_one_delta_is_a_curve_beside_the_worst_case(tmp_path):
    run = sweep(tmp_path, {"delta": 0.5, "rho": [0.1, 0.2], "snr_db": 40}, kind="noise")
    measured, worst = site.figure(run)[1].layers
    np.testing.assert_array_equal(
        [measured.y, worst.y], run.cells[["amplification", "minimax_amplification"]].T
    )


def test_a_value_with_nothing_published_stands_level_with_its_name(tmp_path):
    spec = {"kind": "table", "trials": 1, "size": [{"n": 40, "m": 20, "k": k} for k in (1, 2)]}
    chart = site.figure(bregflow.run(spec, tmp_path / "a.zarr", workers=0))[0]
    assert list(chart.layers[0].y) == [0, 1]


def test_titles_break_between_facts_and_long_numbers_do_not_overprint():
    line = Series("a", [0.00085, 0.00155], [0, 1])
    sheet = printed.figure([Chart(f"{'x' * 41}, n = 32", Axis("seconds"), Axis("y"), [line])])
    sheet.draw_without_rendering()
    assert sheet.axes[0].get_title().splitlines()[1] == "n = 32"
    boxes = [label.get_window_extent() for label in sheet.axes[0].get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
