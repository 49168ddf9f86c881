"""A program written for version 0.1.0 keeps working. Anything may be added that breaks no caller."""

import json
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import uvicorn
from starlette.testclient import TestClient

import bregflow
from tests.released import probes

RELEASED = json.loads(probes.SNAPSHOT.read_text())
VIEWS = {
    "": ["runs", "across", "schedules"],
    "phase.zarr": ["phase", "comparison", "trials", "trial&row=0"],
    "noise.zarr": ["noise", "amplification"],
    "table.zarr": ["paper"],
    "sampled.zarr": ["signal", "quality"],
}
LEAST_SQUARES = {"method": "numpy.linalg:lstsq"}
SCHEDULES = """
timezone = "Europe/Paris"
[[nightly]]
name = "mine"
cron = "30 1 * * *"
timezone = "UTC"
spec = { problem = { n = 16, delta = 0.5, rho = 0.2 } }
store = "nightly.zarr"
trials = 2
workers = 1
[[regression]]
spec = { problem = { n = 16, delta = 0.5, rho = 0.2 } }
stores = "regression"
baseline = "phase.zarr"
cost = "iterations"
false_alarm = 0.05
min_shift = 0.01
min_ratio = 1.5
scheduler = "cluster.toml"
[[watch]]
inbox = "in"
output = "out"
stores = "watched"
options.read.missing = ["-999"]
settle_seconds = 1
"""
CLUSTERS = [
    'scheduler = "tls://127.0.0.1:8786"\nwait = "1 minute"\n'
    'tls = { ca_file = "any.pem", cert = "any.pem", key = "any.pem" }',
    'slurm = { jobs = 2, cores = 2, memory = "4GB", walltime = "01:00:00" }\nwait = 60',
    'pbs = { jobs = 2, cores = 2, memory = "4GB" }',
    'kubernetes = { image = "bregflow:0.1.0", n_workers = 2 }',
    'kubernetes = { custom_cluster_spec = "any.pem" }',
]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Making them shows that every key of a spec is still taken."""
    with chdir(tmp_path_factory.mktemp("released")):
        yield probes.make_runs()


def broken_calls(old, new):
    """The parameters on which a call that suits `old` would fail, or mean something else, under `new`."""
    places = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            kept = kind in [other for _, other, _ in new]
        elif name not in places:
            kept = False
        elif kind == "KEYWORD_ONLY":
            kept = "KEYWORD" in places[name][1] and default in (None, places[name][2])
        else:
            kept = places[name][:2] == (place, kind) and default in (None, places[name][2])
        if not kept:
            yield name
    known = [name for name, *_ in old]
    yield from (name for name, kind, default in new if not (name in known or default or "VAR" in kind))


def broken_names(old, new):
    return {
        name: broken
        for name, was in old.items()
        if (broken := "is gone" if name not in new else was is not None and [*broken_calls(was, new[name])])
    }


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=1, d=0, *, e=3, c=2: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, d=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=3: 0, ["c"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
        (lambda z, b=1: 0, ["a", "c", "z"]),
    ],
)
def test_only_a_change_that_breaks_a_call_counts(changed, broken):
    assert (
        list(broken_calls(probes.parameters(lambda a, b=1, *, c=2: 0), probes.parameters(changed))) == broken
    )


def test_functions_and_classes_keep_their_paths_and_parameters():
    assert broken_names(RELEASED["exported"], probes.exported()) == {}
    assert issubclass(bregflow.InputError, ValueError)
    assert issubclass(bregflow.RunError, RuntimeError)
    assert issubclass(bregflow.ConvergenceWarning, RuntimeWarning)


def test_flows_keep_their_names_and_parameters():
    assert broken_names(RELEASED["flows"], probes.flows()) == {}


def test_objects_keep_their_members(runs):
    today = probes.members(runs)
    broken = {name: broken_names(old, today[name]) for name, old in RELEASED["members"].items()}
    assert {name: members for name, members in broken.items() if members} == {}


@pytest.mark.parametrize(
    "method", ["auto", "bregman", "linearized", "kicking", "bb", "lbfgs", "nesterov", "cg"]
)
def test_methods_keep_their_names(method):
    A = np.random.default_rng(0).standard_normal((10, 16))
    result = bregflow.solve(A, A[:, 3], method=method)
    assert (result.status, result.converged, result.certified) == ("converged", True, True)
    np.testing.assert_allclose(result.x, np.eye(16)[3], atol=1e-6)


def test_commands_keep_their_arguments_and_flags():
    today = probes.commands()
    for name, old in RELEASED["commands"].items():
        arguments, flags = today[name]["arguments"], today[name]["flags"]
        assert len(arguments) >= len(old["arguments"]), name
        assert all(added["optional"] for added in arguments[len(old["arguments"]) :]), name
        for was, now in zip(old["arguments"], arguments, strict=False):
            assert all(now[trait] >= was[trait] for trait in was), name
        for flag, was in old["flags"].items():
            assert flag in flags, name
            assert flags[flag]["takes_value"] == was["takes_value"], (name, flag)
            assert was["default"] in (None, flags[flag]["default"]), (name, flag)
        for flag, now in flags.items():
            assert not now["required"] or old["flags"].get(flag, {}).get("required"), (name, flag)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("noise", {"search": "adaptive", "trials": 1, "target_width": 0.5, "budget": 2, "time_limit": 600}),
        ("table", {"trials": 1, "size": [{}], "time_limit": 600, "solver": [*probes.SOLVERS, LEAST_SQUARES]}),
        ("gaps", {"output": "all", "solver": [entry | {"window": 16} for entry in probes.SOLVERS]}),
    ],
)
def test_each_kind_keeps_the_keys_that_it_shares_with_another(runs, name, keys):
    spec = probes.SPECS[name] | {"solver": probes.SOLVERS} | keys
    if name == "noise":
        spec["problem"] = {"n": 16, "delta": 0.5, "snr_db": 30}
    run = bregflow.run(spec, f"{name}-shared.zarr", workers=0)
    assert run.trials["solver"].nunique() == len(spec["solver"])


def test_tables_keep_their_columns(runs):
    today = probes.columns(runs)
    lost = {table: set(old) - set(today.get(table, ())) for table, old in RELEASED["columns"].items()}
    assert {table: names for table, names in lost.items() if names} == {}


@pytest.mark.parametrize("cluster", CLUSTERS, ids=lambda text: text.split()[0])
def test_schedule_and_cluster_files_keep_their_keys(runs, cluster):
    for name, text in {"schedules.toml": SCHEDULES, "cluster.toml": cluster, "any.pem": ""}.items():
        Path(name).write_text(text)
    listed = probes.command("serve", "--check")
    assert all(name in listed for name in ("nightly/mine", "regression/regression", "watch/watch"))


def test_the_dashboard_keeps_its_routes_and_views(runs, monkeypatch):
    served = []
    monkeypatch.setattr(uvicorn.Server, "run", lambda server, *_, **__: served.append(server.config.app))
    probes.command("dashboard", ".", "--port", 0)
    client = TestClient(served[0], base_url="http://localhost")
    files = [f"{path}?run=phase.zarr" for path in ("/data/cells.csv", "/figure/0.svg")]
    for path in ["/", "/health", "/assets/app.js", *files]:
        assert client.get(path).status_code == 200, path
    for run, views in VIEWS.items():
        for view in views:
            page = client.get(f"/page?view={view}" + f"&run={run}" * bool(run)).json()
            assert not page.get("failed"), (run, view, page)
