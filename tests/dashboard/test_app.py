"""What the app serves, and to whom."""

import csv
import io
import shutil
import time
import tomllib
from types import SimpleNamespace

import pytest
from starlette.testclient import TestClient

import bregflow
from bregflow.dashboard import app
from bregflow.experiments.spec.loading import load_spec
from bregflow_flows.cli import main

SMALL = {"trials": 2, "problem": {"n": 20, "delta": 0.5, "rho": [0.1, 0.9]}}


def client_of(folder, token=None):
    return TestClient(app.application(folder, token), base_url="http://localhost")


def states(folder):
    return {card["name"]: card["state"] for card in client_of(folder).get("/page").json()["parts"]}


def test_one_damaged_store_leaves_the_others_listed(runs):
    listed = states(runs)
    assert listed.pop("broken.zarr") == "damaged"
    assert "papers/table.zarr" in listed
    assert set(listed.values()) == {"complete"}


def test_an_empty_folder_says_how_to_start_a_run_and_other_zarr_data_is_no_run(tmp_path):
    (tmp_path / "recording.zarr").mkdir()
    (tmp_path / "recording.zarr" / "zarr.json").write_text('{"zarr_format": 3, "node_type": "array"}')
    assert "bregflow run" in client_of(tmp_path).get("/page").json()["finding"]


def test_runs_are_found_under_a_url(tmp_path):
    bregflow.run(SMALL, f"memory://{tmp_path.name}/team/a.zarr", workers=0)
    assert states(f"memory://{tmp_path.name}") == {"team/a.zarr": "complete"}


def test_a_running_sweep_has_its_rate_and_time_left(growing, tmp_path):
    growing(1)
    (card,) = client_of(tmp_path).get("/page").json()["parts"]
    assert (card["state"], card["facts"]["progress"]) == ("running", "2 of 12 trials")
    assert {"rate", "time left", "errors", "undecided"} <= set(card["facts"])
    assert load_spec(tomllib.loads(card["spec"])) == bregflow.open_run(tmp_path / "growing.zarr").spec


def test_a_run_that_has_been_silent_is_stopped(growing, tmp_path, monkeypatch):
    growing(1)
    monkeypatch.setattr(
        "bregflow.dashboard.views.runs.time", SimpleNamespace(time=lambda: time.time() + 86_400)
    )
    assert states(tmp_path) == {"growing.zarr": "stopped"}


def test_an_unchanged_page_is_not_sent_again(runs):
    client, query = client_of(runs), {"run": "phase.zarr"}
    version = client.get("/page", params=query).json()["version"]
    assert client.get("/page", params=query | {"since": version}).status_code == 204


def test_a_store_that_is_made_again_is_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr("bregflow.dashboard.catalog._Pacer.due", lambda _: True)
    client = client_of(tmp_path)
    for trials in (3, 2):
        shutil.rmtree(tmp_path / "a.zarr", ignore_errors=True)
        bregflow.run(SMALL | {"trials": trials}, tmp_path / "a.zarr", workers=0)
        assert f"{2 * trials} of {2 * trials} trials" in client.get("/page?run=a.zarr").json()["title"]


def test_nothing_outside_the_folder_is_served(runs, tmp_path):
    served, beside = tmp_path / "served", tmp_path / "beside.zarr"
    shutil.copytree(runs / "phase.zarr", beside)
    shutil.copytree(beside, served / "partly.zarr", ignore=shutil.ignore_patterns("blocks"))
    (served / "partly.zarr" / "blocks").symlink_to(beside / "blocks")
    (served / "linked.zarr").symlink_to(beside)
    client = client_of(served)
    assert list(states(served)) == ["partly.zarr"]
    assert client.get("/page?run=partly.zarr").json()["finding"] == "No results yet."
    for name in ("../beside.zarr", str(beside), "linked.zarr"):
        assert client.get("/data/cells.csv", params={"run": name}).status_code == 404
    assert client.get("/assets/..%2Fapp.py").status_code == 404


def test_a_recording_linked_from_outside_is_not_shown(runs, tmp_path):
    shutil.copytree(runs / "gaps.zarr", tmp_path / "gaps.zarr")
    (signal,) = (tmp_path / "gaps.zarr").glob("inputs/*/signal")
    shutil.rmtree(signal)
    signal.symlink_to(runs / signal.relative_to(tmp_path))
    assert client_of(tmp_path).get("/page?run=gaps.zarr").json()["failed"]


def test_the_app_only_reads(runs):
    def files():
        return {path: path.stat().st_mtime_ns for path in runs.rglob("*")}

    before, client = files(), client_of(runs)
    for link in ("view=runs", "run=gaps.zarr", "run=phase.zarr&view=trial&row=0"):
        assert "failed" not in client.get(f"/page?{link}").json()
    assert {client.request(method, "/page").status_code for method in ("POST", "PUT", "DELETE")} == {405}
    assert files() == before


def test_a_token_guards_everything_but_the_health_probe(runs):
    client = client_of(runs, "sésame")
    for path in ("/", "/page", "/assets/app.js", "/data/runs.csv", "/figure/0.svg?run=gaps.zarr"):
        assert client.get(path).status_code == 401
        assert client.get(path, auth=("me", "wrong")).status_code == 401
        assert client.get(path, headers={"authorization": "Basic ?"}).status_code == 401
        assert client.get(path, auth=("me", "sésame")).status_code == 200
    assert client.get("/page", headers={"authorization": "Bearer sésame".encode()}).status_code == 200
    assert client.get("/health").json() == {"status": "ok"}


@pytest.mark.parametrize(
    ("host", "status"), [("localhost:1", 200), ("[::1]:1", 200), ("127.0.0.1", 200), ("other.invalid", 403)]
)
def test_without_a_token_only_requests_addressed_to_this_machine_are_answered(tmp_path, host, status):
    assert client_of(tmp_path).get("/", headers={"host": host}).status_code == status


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([".", "--host", "0.0.0.0"], "BREGFLOW_DASHBOARD_TOKEN"),
        ([".", "--host", ""], "BREGFLOW_DASHBOARD_TOKEN"),
        (["absent"], "cannot list absent"),
        ([".", "--tls-cert", "absent.pem"], "cannot use the certificate"),
    ],
)
def test_the_command_refuses_before_it_listens(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BREGFLOW_DASHBOARD_TOKEN", "")
    monkeypatch.setattr(app, "_listen", lambda *_: pytest.fail("it went on to listen"))
    with pytest.raises(SystemExit) as ended:
        main(["dashboard", *arguments])
    assert ended.value.code == 2
    assert message in capsys.readouterr().err


def test_the_command_listens_on_loopback_by_default(tmp_path, monkeypatch, capsys):
    bound = []
    monkeypatch.setattr("uvicorn.Server.run", lambda _, sockets: bound.append(sockets[0].getsockname()))
    with pytest.raises(SystemExit):
        main(["dashboard", str(tmp_path), "--port", "0"])
    assert bound[0][0] == "127.0.0.1"
    assert capsys.readouterr().out == f"http://127.0.0.1:{bound[0][1]}/\n"


def test_no_cell_of_a_csv_is_a_formula(runs, label, tmp_path):
    shutil.copytree(runs / "solvers.zarr", tmp_path / "@run.zarr")
    client = client_of(tmp_path)
    paired = client.get("/data/paired.csv", params={"run": "@run.zarr", "view": "comparison"}).text
    assert {row["solver"] for row in csv.DictReader(io.StringIO(paired))} == {f"'{label}"}
    assert client.get("/data/runs.csv").text.splitlines()[1].startswith("'@run.zarr,phase,complete,144,")
