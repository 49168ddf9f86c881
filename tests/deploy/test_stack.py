"""One real stack, behind a proxy, serves all these tests, and the last takes it down."""

import base64
import json
import os
import re
import socket
from types import SimpleNamespace

import httpx
import numpy as np
import psutil
import pytest
import yaml

import bregflow
from bregflow.store.objects import Objects
from bregflow_flows.cli import main
from bregflow_flows.schedules.scheduled_run import read_records
from bregflow_flows.schedules.timetable import FLOWS
from tests.deploy import live

pytestmark = pytest.mark.xdist_group("stack")

CREDENTIALS = "tester:correct-horse-battery"
UP = ("up", "--workers=1", "--prefect-port=0", "--scheduler-port=0", "--dashboard-port=0")
SCHEDULES = f"""{live.EVERY_MINUTE}
[regression]
name = "drift"
cron = "0 0 29 2 *"
baseline = "baseline.zarr"

[watch]
name = "Lab folder"
cron = "0 0 29 2 *"
settle_seconds = 0
options.solver = {{dictionary = "fourier", window = 64, weights = "none"}}
"""


def stack_command(folder, *words, **variables):
    variables["PREFECT_SERVER_API_AUTH_STRING"] = CREDENTIALS
    return live.run("bregflow", "stack", *words, str(folder), **variables)


@pytest.fixture(scope="module")
def stack(tmp_path_factory, proxy):
    folder = tmp_path_factory.mktemp("stack").resolve()
    (folder / "schedules.toml").write_text(SCHEDULES)
    bregflow.run(live.SPEC | {"solver": {"label": "mine"}}, folder / "baseline.zarr", workers=0)
    try:
        up = stack_command(folder, *UP, **proxy.variables)
        assert up.returncode == 0, up.stderr
        addresses = dict(re.findall(r"(\w+) +running +(\S+)", up.stdout.replace("running\n", "\n")))
        prefect = live.Prefect(addresses["prefect"], CREDENTIALS)
        yield SimpleNamespace(
            folder=folder,
            prefect=prefect,
            dashboard=addresses["dashboard"],
            fired=prefect.first_fired("minutely"),
        )
    finally:
        stack_command(folder, "down")


def assert_published(stack, run_id, words, report):
    artifacts = stack.prefect.artifacts(run_id)
    assert words in artifacts["markdown"]
    assert base64.b64decode(artifacts["image"].removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert "<html" in (stack.folder / "runs" / report).read_text()
    return artifacts


def test_a_scheduled_night_fires_and_publishes_and_its_retry_adds_nothing(stack):
    prefect, store = stack.prefect, stack.folder / "runs/nightly.zarr"
    assert prefect.ending(stack.fired)[0] == "COMPLETED"
    assert_published(stack, stack.fired, "3 trials a cell", "nightly.html")
    assert len(bregflow.open_run(store).trials) >= 6

    prefect.ask("PATCH", f"deployments/{prefect.deployment('minutely')['id']}", schedules=[], paused=False)
    prefect.ask("POST", f"flow_runs/{stack.fired}/set_state", state={"type": "SCHEDULED"}, force=True)
    assert prefect.ending(stack.fired)[0] == "COMPLETED"
    assert prefect.ask("GET", f"flow_runs/{stack.fired}")["run_count"] == 2
    # On a slow machine the next minute's run may have begun before the schedule was stopped.
    others = {"deployment_id": {"any_": [prefect.deployment("minutely")["id"]]}}
    nights = [run["id"] for run in prefect.ask("POST", "flow_runs/filter", flow_runs=others)]
    assert {prefect.ending(night)[0] for night in nights} == {"COMPLETED"}
    assert len(bregflow.open_run(store).trials) == 6 * len(nights) == 6 * len(read_records(Objects(store)))


@pytest.mark.slow
def test_a_regression_fails_its_flow_run_and_still_publishes(stack):
    worse = live.SPEC | {"solver": {"label": "mine", "method": "linearized", "max_iterations": 5}}
    run_id = stack.prefect.start("drift", spec=worse)
    state, message = stack.prefect.ending(run_id)
    assert (state, "differ from baseline.zarr" in message) == ("FAILED", True)
    table = assert_published(stack, run_id, "replace the baseline", "regression.html")["table"]
    assert json.loads(table)[0]["moved"]


def test_the_watch_recovers_a_recording_beside_a_bad_one(stack):
    tone = np.sin(np.arange(256) / 5)
    np.save(stack.folder / "inbox/tone.npy", np.where(np.arange(256) % 9 == 4, np.nan, tone))
    (stack.folder / "inbox/bad.wav").write_text("no sound")
    (stack.folder / "inbox" / os.fsdecode(b"\xff.wav")).write_text("no sound")
    (stack.folder / "runs/watch.html").write_text("mine")
    run_id = stack.prefect.start("Lab folder")
    assert stack.prefect.ending(run_id)[0] == "COMPLETED"
    assert np.load(stack.folder / "recovered/tone.npy") == pytest.approx(tone, abs=0.05)
    assert_published(stack, run_id, "2 refused, 1 recovered", "watch.bregflow.html")
    assert (stack.folder / "runs/watch.html").read_text() == "mine"


@pytest.mark.parametrize("parameters", [{"trials": "many"}, {"trials": 0}, {"store": 3}])
def test_the_server_refuses_a_parameter_of_the_wrong_type(stack, parameters):
    with pytest.raises(httpx.HTTPStatusError, match="409"):
        stack.prefect.start("minutely", **parameters)


def deploy_to_a_pool(stack):
    variables = {
        "PREFECT_API_URL": f"{stack.prefect.address}/api",
        "PREFECT_API_AUTH_STRING": CREDENTIALS,
        "PREFECT_HOME": str(stack.folder / "client"),
        "BREGFLOW_FOLDER": str(stack.folder / "pool"),
    }
    if not stack.prefect.deployment("watch"):
        stack.prefect.ask("POST", "work_pools/", name="bregflow", type="process")
        command = (
            "prefect",
            "--no-prompt",
            "deploy",
            "--all",
            "--prefect-file",
            live.DEPLOY / "prefect.yaml",
        )
        deployed = live.run(*command, cwd=stack.folder, **variables)
        assert deployed.returncode == 0, deployed.stdout + deployed.stderr
    return variables


@pytest.mark.slow
def test_prefect_yaml_registers_what_serve_does(stack):
    deploy_to_a_pool(stack)
    for written in yaml.safe_load((live.DEPLOY / "prefect.yaml").read_text())["deployments"]:
        served, deployed = FLOWS[written["name"]], stack.prefect.deployment(written["name"])
        assert stack.prefect.ask("GET", f"flows/{deployed['flow_id']}")["name"] == served.flow.name
        assert [entry["schedule"]["cron"] for entry in deployed["schedules"]] == [served.cron]
        assert set(deployed["parameters"]) < set(deployed["parameter_openapi_schema"]["properties"])


@pytest.mark.slow
def test_a_worker_runs_a_deployment_of_prefect_yaml(stack):
    (stack.folder / "pool").mkdir()
    variables = deploy_to_a_pool(stack)
    for name in FLOWS:
        stack.prefect.ask("PATCH", f"deployments/{stack.prefect.deployment(name)['id']}", schedules=[])
    run_id = stack.prefect.start("nightly", spec=live.SPEC, workers=1)
    live.run("prefect", "worker", "start", "--pool=bregflow", "--run-once", cwd=stack.folder, **variables)
    assert stack.prefect.ending(run_id)[0] == "COMPLETED"
    assert len(bregflow.open_run(stack.folder / "pool/runs/nightly.zarr").trials) == 80


@pytest.mark.slow
def test_the_experiment_flow_called_by_hand_gives_up_its_lease_before_it_ends(stack):
    call = f"from bregflow_flows.experiment import experiment; experiment({live.SPEC}, 'own.zarr', 0)"
    server = {"PREFECT_API_URL": f"{stack.prefect.address}/api", "PREFECT_API_AUTH_STRING": CREDENTIALS}
    done = live.run(
        "python", "-c", call, cwd=stack.folder, PREFECT_HOME=str(stack.folder / "client"), **server
    )
    assert done.returncode == 0, done.stderr
    runs = stack.prefect.ask("POST", "flow_runs/filter")
    (run,) = (run for run in runs if run["parameters"].get("store") == "own.zarr")
    assert (run["state_type"], run["labels"]["bregflow.lease"]) == ("COMPLETED", "")


def test_everything_listens_on_loopback_and_prefect_wants_its_password(stack, proxy):
    assert proxy.requests == []
    assert live.listening(live.processes_in(stack.folder)) == {"127.0.0.1"}
    assert httpx.get(stack.dashboard, timeout=live.PATIENCE, trust_env=False).status_code == 200
    with pytest.raises(httpx.HTTPStatusError, match="401"):
        live.Prefect(stack.prefect.address).deployment("minutely")


def test_prefect_serves_its_pages_and_lets_no_other_site_call_it(stack):
    address = stack.prefect.address
    assert "<html" in httpx.get(address, trust_env=False, follow_redirects=True).text
    for origin, status in [(address, 200), ("http://example.org", 400)]:
        headers = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        assert httpx.options(f"{address}/api/flows/", headers=headers, trust_env=False).status_code == status


def test_up_again_restarts_only_a_service_that_died(stack):
    def ids():
        state = json.loads((stack.folder / ".stack/state.json").read_text())
        return {name: pid for name, (_, pid) in state["started"].items()}

    before = ids()
    psutil.Process(before["dashboard"]).kill()
    status = stack_command(stack.folder, "status")
    assert (status.returncode, status.stdout.count("stopped")) == (1, 1)
    assert stack_command(stack.folder, "up", "--workers=2").returncode == 2
    assert stack_command(stack.folder, "up").returncode == 0
    assert [name for name, pid in ids().items() if pid != before[name]] == ["dashboard"]


def test_down_leaves_no_process_and_no_password(stack):
    assert len(live.processes_in(stack.folder)) >= 6
    assert stack_command(stack.folder, "down").returncode == 0
    assert live.processes_in(stack.folder) == []
    files = [path for path in stack.folder.rglob("*") if path.is_file()]
    assert [path for path in files if b"correct-horse" in path.read_bytes()] == []


@pytest.mark.parametrize(("action", "code"), [("down", 0), ("status", 1)])
def test_a_folder_with_no_stack_is_left_alone(tmp_path, capsys, action, code):
    with pytest.raises(SystemExit) as stop:
        main(["stack", action, str(tmp_path)])
    assert stop.value.code == code
    assert "No stack" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["state.json", "prefect.log", "flows.previous.log"])
def test_files_of_another_program_in_the_stacks_folder_are_not_replaced(tmp_path, capsys, name):
    (tmp_path / ".stack").mkdir()
    (tmp_path / ".stack" / name).write_text('{"mine": 1}')
    with pytest.raises(SystemExit) as stop:
        main(["stack", *UP, str(tmp_path)])
    assert stop.value.code in (1, 2)
    assert name in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ['{"mine": 1}']


def test_a_port_that_is_taken_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        up = stack_command(tmp_path, *UP, f"--dashboard-port={taken.getsockname()[1]}")
    assert (up.returncode, "cannot listen" in up.stderr) == (2, True)


@pytest.mark.slow
def test_a_night_cut_short_by_down_is_finished_by_its_retry_after_up(tmp_path):
    (tmp_path / "schedules.toml").write_text('nightly.cron = "0 0 29 2 *"')
    store = tmp_path / "runs/nightly.zarr"
    try:
        first = stack_command(tmp_path, *UP).stdout
        prefect = live.Prefect(re.search(r"http://\S+", first)[0], CREDENTIALS)
        run_id = prefect.start("nightly", trials=30)
        live.eventually(lambda: list(store.glob("blocks/*/zarr.json")))
        stack_command(tmp_path, "down")
        assert live.processes_in(tmp_path) == []
        assert stack_command(tmp_path, *UP).stdout == first
        prefect.ask("POST", f"flow_runs/{run_id}/set_state", state={"type": "SCHEDULED"}, force=True)
        assert prefect.ending(run_id)[0] == "COMPLETED"
    finally:
        stack_command(tmp_path, "down")
    assert set(bregflow.open_run(store).cells["trials"]) == {30}


@pytest.mark.slow
def test_bad_schedules_take_the_stack_down_again(tmp_path):
    (tmp_path / "schedules.toml").write_text("nightly.cron = 'at two'")
    up = stack_command(tmp_path, *UP)
    assert (up.returncode, "'at two'" in up.stderr) == (2, True)
    assert live.processes_in(tmp_path) == []
