import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import psutil
import pytest

import bregflow


@contextmanager
def started(folder, trials, *options, **variables):
    (folder / "spec.toml").write_text(
        f"trials = {trials}\nproblem = {{n = 32, delta = 0.5, rho = [0.1, 0.9]}}"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    with subprocess.Popen(
        [
            sys.executable,
            "-m",
            "bregflow_flows.cli",
            "run",
            "spec.toml",
            "--store=run.zarr",
            "--workers=1",
            *options,
        ],
        cwd=folder,
        env=environment | {"PREFECT_HOME": str(folder / "prefect")} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as driver:
        try:
            yield driver
        finally:
            driver.kill()


def family_once_computing(driver, folder):
    """The driver's processes, and the addresses that they listen on, once a block is whole."""
    while not list(folder.glob("run.zarr/blocks/*/zarr.json")):
        assert driver.poll() is None, driver.stderr.read()
        time.sleep(0.05)
    family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
    addresses = set()
    for process in family:
        with suppress(psutil.Error):
            addresses |= {link.laddr.ip for link in process.net_connections() if link.status == "LISTEN"}
    return family, addresses


def all_end(family):
    def runs(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 60
    while any(map(runs, family)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return not any(map(runs, family))


def is_progress(line):
    return re.search(r"^Starting Prefect|^bregflow is compiling|\d+/\d+ trials ", line)


def query(folder, statement):
    (path,) = folder.glob("*/prefect.db")
    with closing(sqlite3.connect(path)) as database:
        return [value for (value,) in database.execute(statement)]


def test_a_tracked_run_behind_a_proxy_is_recorded_quiet_on_loopback_and_leaves_nothing(tmp_path, proxy):
    proxy.requests.clear()
    with started(tmp_path, 5, **proxy.variables) as driver:
        family, addresses = family_once_computing(driver, tmp_path)
        out, err = driver.communicate(timeout=600)
    assert driver.returncode == 0, err
    assert "10 trials computed" in out
    assert all(map(is_progress, err.splitlines())), err
    assert addresses == {"127.0.0.1"}
    assert proxy.requests == []
    assert all_end(family)
    assert query(tmp_path, "select state_type from flow_run") == ["COMPLETED"]
    stages = query(tmp_path, "select name from task_run where state_type = 'COMPLETED'")
    assert {name.partition("-")[0] for name in stages} == {"plan", "compute", "aggregate", "publish"}
    assert "rho50" in query(tmp_path, "select data from artifact")[0]


@pytest.mark.slow
def test_a_server_elsewhere_is_still_reached_through_the_proxy(tmp_path, proxy):
    with socket.create_server(("127.0.0.2", 0)) as elsewhere:
        url = f"http://127.0.0.2:{elsewhere.getsockname()[1]}/api"
        with started(tmp_path, 5, PREFECT_API_URL=url, **proxy.variables) as driver:
            _, err = driver.communicate(timeout=600)
    assert driver.returncode == 1
    assert f"GET {url}/health HTTP/1.1" in proxy.requests
    assert "add 127.0.0.2 to no_proxy, or use --untracked" in err


@pytest.mark.slow
def test_with_a_network_home_the_database_is_on_a_local_disk(tmp_path):
    mount = (
        f"types.SimpleNamespace(mountpoint={str(tmp_path.resolve() / 'prefect')!r}, fstype='nfs4', opts='')"
    )
    (tmp_path / "sitecustomize.py").write_text(
        f"import psutil, types\npsutil.disk_partitions = lambda all: [{mount}]"
    )
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    with started(tmp_path, 5, PYTHONPATH=path, TMPDIR=str(tmp_path)) as driver:
        _, err = driver.communicate(timeout=600)
    assert driver.returncode == 0, err
    (database,) = tmp_path.glob("*/prefect.db")
    assert database.parent.name != "prefect"
    assert f"network file system, so Prefect's database is {database}" in err
    assert query(tmp_path, "select state_type from flow_run") == ["COMPLETED"]


@pytest.mark.parametrize(
    ("options", "sent"),
    [
        (["--untracked"], signal.SIGINT),
        pytest.param([], signal.SIGINT, marks=pytest.mark.slow),
        pytest.param([], signal.SIGTERM, marks=pytest.mark.slow),
    ],
)
def test_an_interrupt_stops_everything_and_keeps_finished_blocks(tmp_path, options, sent):
    with started(tmp_path, 3_000_000, *options) as driver:
        family, _ = family_once_computing(driver, tmp_path)
        (os.killpg if sent == signal.SIGINT else os.kill)(driver.pid, sent)
        _, err = driver.communicate(timeout=600)
    assert driver.returncode == 130
    assert all(map(is_progress, err.splitlines()[:-1])), err
    assert err.endswith("the same command resumes.\n")
    assert all_end(family)
    assert 0 < bregflow.open_run(tmp_path / "run.zarr").progress.done < 6_000_000


@pytest.mark.slow
def test_losing_prefects_server_loses_no_result(tmp_path):
    with started(tmp_path, 40_000) as driver:
        family, _ = family_once_computing(driver, tmp_path)
        (server,) = (process for process in family if "bregflow_flows.prefect_server" in process.cmdline())
        server.kill()
        out, err = driver.communicate(timeout=600)
    assert driver.returncode == 0, err
    assert "finished without it" in err
    assert "Traceback" not in err
    assert "80,000 trials computed" in out
    assert (tmp_path / "run.png").exists()
    assert bregflow.open_run(tmp_path / "run.zarr").cells["trials"].tolist() == [40_000, 40_000]


@pytest.mark.slow
def test_a_killed_driver_leaves_nothing_running_and_the_next_run_marks_it_crashed(tmp_path):
    def states():
        return query(tmp_path, "select state_type from flow_run order by created")

    (tmp_path / "other").mkdir()
    with started(tmp_path / "other", 10**8, PREFECT_HOME=str(tmp_path / "prefect")) as alive:
        family_once_computing(alive, tmp_path / "other")
        with started(tmp_path, 150_000) as driver:
            family, _ = family_once_computing(driver, tmp_path)
            driver.kill()
        assert len(family) > 2
        assert all_end(family)
        assert states() == ["RUNNING", "RUNNING"]
        # A suspended driver is alive all the same.
        alive.send_signal(signal.SIGSTOP)
        with started(tmp_path, 150_000) as driver:
            _, err = driver.communicate(timeout=600)
        others = psutil.Process(alive.pid).children(recursive=True)
    assert driver.returncode == 0, err
    assert states() == ["RUNNING", "CRASHED", "COMPLETED"]
    stages = "select t.state_type from task_run t join flow_run f on f.id = flow_run_id where f.state_type"
    assert "RUNNING" not in query(tmp_path, f"{stages} = 'CRASHED'")
    assert all_end(others)
