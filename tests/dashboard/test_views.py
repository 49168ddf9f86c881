"""That the views say what the stores hold."""

import json
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bregflow
from bregflow.dashboard import site
from bregflow.dashboard.catalog import Catalog, Snapshot
from bregflow.dashboard.charts import Boxes, Series
from bregflow.dashboard.pages import narrow, query_of
from bregflow.dashboard.render.payload import payload
from bregflow.dashboard.views import plane, recordings
from bregflow.errors import InputError
from bregflow.experiments.spec.loading import load_spec
from bregflow.store.ledger import Ledger


@pytest.fixture(scope="module")
def catalog(runs):
    return Snapshot.of([runs])


def series(chart):
    return {layer.name: layer for layer in chart.layers if isinstance(layer, Series)}


def test_the_phase_view_has_the_cells_the_fit_its_band_and_theory(catalog):
    run, page = catalog.run("phase.zarr"), site.page(catalog, {"run": "phase.zarr"})
    np.testing.assert_array_equal(page.charts[0].layers[0].values, run.cells["probability"])
    fit, theory = series(page.charts[0]).values()
    np.testing.assert_array_equal([fit.y, *fit.interval], run.transition[["rho50", "lower", "upper"]].T)
    np.testing.assert_allclose(theory.y, bregflow.theory.critical_rho(theory.x))
    assert f"ρ = {run.transition['rho50'][1]:.3f}" in page.finding
    assert "theory predicts 0.386" in page.finding


def test_unresolved_trials_are_marked(catalog, label):
    exact, short = (site.page(catalog, {"run": "solvers.zarr", "solver": name}) for name in ("auto", label))
    assert "has unresolved trials" in series(short.charts[0])
    assert "has unresolved trials" not in series(exact.charts[0])


def test_a_cell_that_is_not_computed_is_hatched_and_its_neighbour_keeps_its_size(growing, tmp_path):
    growing(2)
    tiles, pending, *_ = site.page(Catalog(tmp_path), {"run": "growing.zarr"}).charts[0].layers
    assert isinstance(pending, Boxes)
    np.testing.assert_allclose(pending.corners[:2, 2:], [[0.7, 1.1], [-0.1, 0.3]])
    np.testing.assert_allclose(tiles.corners(np.isfinite(tiles.values))[:, 2:], [[-0.1, 0.3], [0.3, 0.7]])


@pytest.mark.parametrize("name", ["phase", "solvers", "nested", "noise", "gaps", "curves", "papers/table"])
def test_every_view_of_a_run_with_no_results_says_so(catalog, name, tmp_path):
    ledger = Ledger(tmp_path / "new.zarr")
    ledger.create(load_spec(catalog.run(f"{name}.zarr").spec).as_json())
    empty = Catalog(tmp_path)
    for view in site.views_of(empty.run("new.zarr")):
        assert site.page(empty, {"run": "new.zarr", "view": view}).finding == "No results yet."
    assert site.page(empty, {}).finding == "1 run: 1 running."


@pytest.mark.parametrize("name", ["solvers.zarr", "nested.zarr", "noise.zarr"])
def test_a_cell_lists_the_trials_that_it_counts_and_each_leads_back(catalog, name):
    for cell in catalog.run(name).cells.sample(4, random_state=0).to_dict("records"):
        keys = {
            key: f"{cell[key]:g}" if key == "snr_db" else str(cell[key])
            for key in (*plane.CURVE, "m", "k")
            if key in cell
        }
        (listing,) = site.page(catalog, {"run": name, "view": "trials", **keys}).parts
        outcome = listing.table["stable" if "snr_db" in cell else "success"]
        assert (len(outcome), outcome.sum()) == (cell["trials"], cell["successes"])
        trial = site.page(catalog, query_of(listing.links[0]))
        assert json.dumps(payload(trial), allow_nan=False)
        assert listing.links[0] in site.page(catalog, query_of(trial.back)).parts[0].links


@pytest.mark.parametrize("name", ["phase.zarr", "noise.zarr"])
def test_a_trial_shows_the_stored_vectors_and_the_curve_of_the_same_solve(catalog, name):
    run, page = catalog.run(name), site.page(catalog, {"run": name, "view": "trial", "row": "1"})
    entries, instance = page.data["entries"], run.instance(1)
    np.testing.assert_array_equal(entries["truth"], instance.x0[entries["position"]])
    np.testing.assert_array_equal(entries["estimate"], instance.x[entries["position"]])
    residual = np.linalg.norm(instance.A @ instance.x - instance.b) / np.linalg.norm(instance.b)
    assert page.data["convergence"]["residual"].iloc[-1] == pytest.approx(residual, rel=0.01, abs=1e-9)


def test_a_trial_of_a_users_solver_is_shown_without_running_it(tmp_path, monkeypatch):
    (tmp_path / "dashboard_solver.py").write_text("def solve(A, b):\n    return A.T @ b\n")
    monkeypatch.syspath_prepend(tmp_path)
    spec = {
        "trials": 1,
        "problem": {"n": 20, "delta": 0.5, "rho": 0.1},
        "solver": {"method": "dashboard_solver:solve"},
    }
    bregflow.run(spec, tmp_path / "a.zarr", workers=0)
    chart, command = site.page(Catalog(tmp_path), {"run": "a.zarr", "view": "trial", "row": "0"}).parts
    assert list(series(chart)) == ["truth x₀", "estimate x"]
    assert "never runs a solver of your own" in command.note


def test_noise_has_quantile_bands_and_the_oracle(catalog):
    page = site.page(catalog, {"run": "noise.zarr", "delta": "0.5", "rho": "0.1"})
    cell = catalog.run("noise.zarr").cells.query("delta == 0.5 and rho == 0.1").sort_values("snr_db")
    drawn = series(page.charts[0])
    np.testing.assert_array_equal(
        drawn["auto, mostly the posterior mean by VAMP"].interval, cell[["error_q10", "error_q90"]].T
    )
    np.testing.assert_array_equal(drawn["oracle"].y, cell["oracle_median"])


def test_comparing_runs_draws_every_curve_or_names_it(catalog):
    page = site.page(catalog, {"view": "across"})
    drawn = {name for chart in page.charts for name, line in series(chart).items() if line.interval}
    for name in page.menus[1].options:
        assert name in drawn or any(name in chart.caveat for chart in page.charts)
    assert "gaps.zarr" in page.subject


def test_a_nested_search_has_its_cost_along_delta_and_no_map_of_it(catalog):
    chart = next(each for each in site.page(catalog, {"run": "nested.zarr"}).charts if each.name == "time")
    (line,) = chart.layers
    np.testing.assert_allclose(line.y, catalog.run("nested.zarr").trials.groupby("m")["seconds"].mean())


def test_convergence_is_drawn_against_products_and_time(catalog):
    run = catalog.run("papers/table.zarr")
    charts = {chart.name: chart for chart in site.figure(run)}
    for name, column in (("products", "products"), ("time", "seconds")):
        np.testing.assert_array_equal(charts[f"error-against-{name}"].layers[0].x, run.convergence[column])
    assert (np.diff(run.convergence["seconds"], prepend=0) > 0).all()


def test_a_large_unfinished_noise_sweep_shows_one_whole_cell_before_the_rest(runs, tmp_path, monkeypatch):
    shutil.copytree(runs / "noise.zarr", tmp_path / "a.zarr", ignore=shutil.ignore_patterns("tables"))
    monkeypatch.setattr("bregflow.dashboard.catalog._MOST_AWAITED_ROWS", 1)
    waiting = []
    monkeypatch.setattr(
        "threading.Thread.start",
        lambda thread, start=threading.Thread.start: (
            waiting.append(thread) if "_aggregate" in thread.name else start(thread)
        ),
    )
    monkeypatch.setattr("bregflow.dashboard.catalog._HEAD_START", 0)
    live, first, other = Catalog(tmp_path), {"run": "a.zarr"}, {"run": "a.zarr", "view": "amplification"}
    early, version = site.page(live, first), site.version(live, first)
    assert "being read" in early.subject
    assert not site.page(live, other).parts
    assert site.page(live, {}).parts[0].finding == early.finding
    waiting.pop().run()
    late = site.page(live, first)
    assert (late.finding, late.subject) == (early.finding, "")
    assert late.data["cells"].to_csv(index=False) == early.data["cells"].to_csv(index=False)
    assert site.page(live, other).parts
    assert site.version(live, first) != version


def test_a_run_compared_with_itself_has_not_moved(catalog):
    data = site.page(catalog, {"view": "across", "first": "phase.zarr", "second": "phase.zarr"}).data
    shifts, paired = data["shifts"], data["paired"]
    assert paired[["pairs", "success_difference", "seconds_ratio"]].to_numpy().tolist() == [[5, 0, 1]] * 12
    assert shifts["shift"].tolist() == [0, 0, 0]
    assert (shifts["lower"] < 0).all() and (shifts["upper"] > 0).all()


@pytest.mark.parametrize(
    "link",
    [
        "view=other",
        "run=phase.zarr&view=noise",
        "run=phase.zarr&n=7",
        "run=phase.zarr&view=trial&row=x",
        "run=phase.zarr&view=trial&row=99999",
        "run=gaps.zarr&samples=a_b",
        "view=across&first=other",
        "view=across&runs=phase.zarr%0Aother",
    ],
)
def test_a_link_to_nothing_is_bad_input(catalog, link):
    with pytest.raises(InputError):
        site.page(catalog, query_of(link))


def test_a_menu_keeps_the_other_choices_where_it_can():
    table = pd.DataFrame({"solver": ["a", "a", "b", "c"], "n": [10, 20, 20, 10]})
    _, _, (solvers, _) = narrow(table, {"solver": "Solver", "n": "n"}, {"solver": "a", "n": "20"})
    assert solvers.options == {"a": "n=20&solver=a", "b": "n=20&solver=b", "c": "n=10&solver=c"}


def test_thinning_a_long_recording_keeps_its_peaks_and_its_gap():
    values = np.zeros((3_000_001, 1))
    values[[17, -1], 0] = -3, 5
    known = np.ones(values.shape, bool)
    known[1_500_000:1_520_000] = False
    sources = [SimpleNamespace(read=lambda start, stop, a=a: a[start:stop]) for a in (values, known)]
    view = SimpleNamespace(shape=values.shape, input=sources[0], mask=sources[1], output=sources[0])
    view.dates = None
    table = recordings.samples(view, 0, 0, len(values))
    assert len(table) <= 1500
    assert (table["output_min"].min(), table["output_max"].max()) == (-3, 5)
    start, stop = recordings.close_up(table, 0, len(values))
    assert start < 1_500_000 and 1_520_000 < stop < start + 50_000
