"""Talking to real services from a test."""

import os
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
PROGRAMS = Path(sys.executable).parent
# Every Prefect process takes seconds to start, and many times that on a crowded machine.
PATIENCE = 900

SPEC = {"trials": 10, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.2, 0.3, 0.6]}}
EVERY_MINUTE = """
[nightly]
name = "minutely"
cron = "* * * * *"
spec = {trials = 3, problem = {n = 32, delta = 0.5, rho = [0.1, 0.9]}}
"""


def environment(**variables):
    """This process's, without any site's settings."""
    own = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "DASK_"))}
    quiet = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "PREFECT_RUNNER_POLL_FREQUENCY": "3"}
    return own | quiet | {"PATH": f"{PROGRAMS}{os.pathsep}{own['PATH']}"} | variables


def run(*command, cwd=None, **variables):
    return subprocess.run(
        command, cwd=cwd, env=environment(**variables), capture_output=True, text=True, timeout=PATIENCE
    )


def eventually(answer):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if found := answer():
                return found
        time.sleep(1)
    raise TimeoutError


def processes_in(folder):
    """Those that work in a test's own folder."""
    found = psutil.process_iter(["cwd", "status"])
    return [one for one in found if one.info["cwd"] == str(folder) and one.info["status"] != "zombie"]


def listening(processes):
    addresses = set()
    for process in processes:
        with suppress(psutil.Error):
            addresses |= {link.laddr.ip for link in process.net_connections() if link.status == "LISTEN"}
    return addresses


class Prefect:
    def __init__(self, address, credentials=None, verify=True):
        self.address = address
        auth = tuple(credentials.split(":")) if credentials else None
        self._options = {"auth": auth, "verify": verify, "timeout": PATIENCE, "trust_env": False}

    def ask(self, method, path, **body):
        answer = httpx.request(method, f"{self.address}/api/{path}", json=body or None, **self._options)
        answer.raise_for_status()
        return answer.json() if answer.content else None

    def deployment(self, name):
        found = self.ask("POST", "deployments/filter", deployments={"name": {"any_": [name]}})
        return found[0] if found else None

    def start(self, name, **parameters):
        path = f"deployments/{self.deployment(name)['id']}/create_flow_run"
        return self.ask("POST", path, parameters=parameters)["id"]

    def first_fired(self, name):
        """The first run that the schedule itself started. It starts no more after that."""
        identity = eventually(lambda: self.deployment(name))["id"]
        started = {"deployment_id": {"any_": [identity]}, "state": {"type": {"not_any_": ["SCHEDULED"]}}}
        order = "EXPECTED_START_TIME_ASC"
        first = eventually(lambda: self.ask("POST", "flow_runs/filter", flow_runs=started, sort=order))[0]
        self.ask("POST", f"deployments/{identity}/pause_deployment")
        assert first["auto_scheduled"]
        return first["id"]

    def ending(self, run_id):
        def ended():
            state = self.ask("GET", f"flow_runs/{run_id}")["state"]
            return state if state["type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") else None

        state = eventually(ended)
        return state["type"], state["message"]

    def artifacts(self, run_id):
        found = self.ask("POST", "artifacts/filter", artifacts={"flow_run_id": {"any_": [run_id]}})
        return {artifact["type"]: artifact["data"] for artifact in found}


def make_secrets():
    made = run(DEPLOY / "make-secrets.sh")
    assert made.returncode == 0, made.stderr
    return dict(word.split("=", 1) for word in shlex.split(made.stdout) if word != "export")
