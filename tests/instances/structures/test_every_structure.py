"""What every structure must do. One that has parameters needs values for them in KEYS."""

from dataclasses import replace

import numpy as np
import pytest
import xarray
from scipy.optimize import minimize_scalar

import bregflow
from bregflow.dashboard import site
from bregflow.dashboard.catalog import Snapshot
from bregflow.dashboard.static import write_figure
from bregflow.dashboard.views import plane
from bregflow.instances.instance import draw, draw_signal, scatter
from bregflow.instances.recipe import Recipe
from bregflow.instances.structures import DEFAULT, STRUCTURES, structure_of
from bregflow.theory import critical_rho
from bregflow.theory.transition import DOMAINS, critical_delta

KEYS = {"block": {"block_size": 4}, "low_rank": {"shape": "8x10"}, "compressible": {"decay": 1.5}}
LARGE = {"low_rank": {"shape": "160x250"}}
N, M = 80, 56


@pytest.fixture(params=STRUCTURES)
def keys(request):
    return {"structure": request.param} | KEYS.get(request.param, {})


def recipes(keys, rho, n=N, m=M, **more):
    structure = structure_of(keys)
    cell = {"seed": 0, "matrix": "gaussian", "signal": "gaussian", "n": n, "m": m, "trial": 0} | keys | more
    domains = [domain for domain in DOMAINS if not structure.fault(n, m, domain)]
    assert "signed" in domains
    return [Recipe.of(cell | {"domain": domain, "k": structure.k(rho, m)}) for domain in domains]


def test_k_and_rho_are_inverse_and_rho_stays_within_the_plane(keys):
    structure = structure_of(keys)
    ks = [structure.k(rho, M) for rho in np.linspace(0, 1, 200)]
    assert sorted(set(ks)) == list(range(structure.step, ks[-1] + 1, structure.step))
    assert ks == sorted(ks)
    assert all(structure.k(structure.rho(k, M), M) == k and 0 < structure.rho(k, M) <= 1 for k in ks)
    assert structure.k(1, N) <= structure.largest_k(N)


# The k of a signal, found from the signal alone.
COUNTS = {
    "low_rank": lambda x: np.linalg.matrix_rank(x.reshape(8, 10), tol=1e-9),
    "piecewise": lambda x: np.count_nonzero(abs(np.diff(x)) > 1e-9),
}


def test_a_signal_has_its_k_and_a_larger_one_only_adds_to_it(keys):
    count, has_tail = COUNTS.get(keys["structure"], np.count_nonzero), structure_of(keys).best_k_error(N, 1)
    for large, small in zip(recipes(keys, 0.9, nested=True), recipes(keys, 0.3, nested=True), strict=True):
        x, start = draw(large).x0, draw(small).x0
        assert large.k > small.k
        assert [count(x), count(start), count(x - start)] == (
            [N, N, 0] if has_tail else [large.k, small.k, large.k - small.k]
        )
        assert not np.array_equal(draw(replace(large, trial=1)).x0, x)
        if structure_of(keys).is_sparse:
            for whole, first in zip(draw_signal(large), draw_signal(small), strict=True):
                assert np.array_equal(whole[: small.k], first)


def test_its_regularizer_recovers_well_below_the_transition_and_not_far_above(keys):
    structure = structure_of(keys)
    for rho, recovered in ((0.15, True), (1, False)):
        for recipe in recipes(keys, rho, m=M if recovered else N // 2):
            instance = draw(recipe)
            x = bregflow.solve(instance.A, instance.b, regularizer=structure.regularizer(recipe.domain)).x
            error = np.linalg.norm(x - instance.x0) / np.linalg.norm(instance.x0)
            assert (error <= (structure.best_k_error(N, recipe.k) or 1e-5)) == recovered


def test_its_theory_is_the_statistical_dimension_of_its_own_regularizer(keys):
    """By simulation. For small s, a prox at x0 + s·g moves by s times g's distance from t∂J(x0)."""
    keys = keys | LARGE.get(keys["structure"], {})
    n, generator, structure = 40_000, np.random.default_rng(0), structure_of(keys)
    for recipe in recipes(keys, 0.3, n, n // 2, signal="signs"):
        if (theory := structure.theory(recipe.domain)) is None:
            assert structure.best_k_error(n, recipe.k) > 0
            continue
        x0 = scatter(n, *draw_signal(recipe))
        g = generator.standard_normal(x0.view(float).shape).view(x0.dtype) / (x0.itemsize / 8) ** 0.5
        J = (structure.regularizer(recipe.domain) or bregflow.L1()).for_size(n)

        def risk(t, J=J, x0=x0, g=g):
            return np.mean(np.abs((J.prox(x0 + 1e-6 * g, 1e-6 * t) - x0) / 1e-6) ** 2)

        dimension = minimize_scalar(risk, bounds=(0.1, 40), options={"xatol": 0.05}).fun
        epsilon = structure.freedom(recipe.k) / n
        predicted = float(critical_delta(epsilon, theory))
        assert dimension == pytest.approx(predicted, rel=0.02)
        assert critical_rho(predicted, theory) == pytest.approx(epsilon / predicted)


SEARCHES = {
    "grid": {},
    "nested": {"search": "nested"},
    "adaptive": {"search": "adaptive", "budget": 16},
    "noise": {"kind": "noise"},
}


@pytest.mark.parametrize(
    "name",
    ["grid", "nested", *(pytest.param(name, marks=pytest.mark.slow) for name in ("adaptive", "noise"))],
)
def test_it_is_swept_stored_and_replayed(keys, name, tmp_path):
    problem = (
        {"n": N, "delta": M / N, "rho": [0.15, 0.95]} | keys | ({"snr_db": 60} if name == "noise" else {})
    )
    run = bregflow.run(SEARCHES[name] | {"trials": 3, "problem": problem}, tmp_path, workers=0)
    structure, fit = structure_of(keys), run.transition.iloc[0]
    assert run.cells["probability"].iloc[[0, -1]].tolist() == [1, 0]
    assert not (run.cells["k"] % structure.step).any()
    theory = structure.theory("signed")
    assert fit["theory"] == critical_rho(M / N, theory) if theory else np.isnan(fit["theory"])
    assert run.cells["rho"].min() < fit["rho50"] < run.cells["rho"].max()
    assert ("structure" in run.trials) == ("structure" in run.transition) == (keys["structure"] != DEFAULT)
    stored, again = run.replay(len(run.trials) - 1)
    assert (again["success"], again["k"]) == (stored["success"], stored["k"])
    assert xarray.open_zarr(tmp_path, group="summary")["rho50"].squeeze() == fit["rho50"]


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
def test_every_view_of_it_is_drawn(keys, name, tmp_path):
    problem = (
        {"n": N, "delta": [0.4, 0.6], "rho": [0.15, 0.95]}
        | keys
        | ({"snr_db": 60} if name == "noise" else {})
    )
    solvers = [{}, {"method": "lbfgs", "max_iterations": 50}]
    spec = SEARCHES[name] | {"trials": 2, "problem": problem, "solver": solvers}
    assert write_figure(bregflow.run(spec, tmp_path / "a.zarr", workers=0)).exists()
    catalog, places = Snapshot.of([tmp_path]), {"trial": {"row": "0"}}
    for view in site.views_of(catalog.run("a.zarr")):
        page = site.page(catalog, {"run": "a.zarr", "view": view} | places.get(view, {}))
        assert page.parts
        if view == "trial":
            assert (plane.described({"structure": keys["structure"]}) in page.subject) == (
                keys["structure"] != DEFAULT
            )
