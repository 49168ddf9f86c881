import os
import re
import signal
import socket
import subprocess

import httpx
import pytest

import bregflow
from bregflow_flows.prefect_server import free_port
from tests.deploy import live

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("stack")]


def test_serve_alone_starts_a_server_fires_and_leaves_nothing_after_ctrl_c(tmp_path, proxy):
    (tmp_path / "schedules.toml").write_text(live.EVERY_MINUTE)
    log, port = tmp_path / "serve.log", free_port()
    variables = live.environment(PREFECT_HOME=str(tmp_path / "prefect"), **proxy.variables)
    with (
        log.open("w") as output,
        subprocess.Popen(
            ["bregflow", "serve", "--workers=1", f"--port={port}"],
            cwd=tmp_path,
            env=variables,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as serving,
    ):
        try:
            prefect = live.Prefect(live.eventually(lambda: re.search(r"http://[\d.:]+", log.read_text()))[0])
            assert prefect.address.endswith(f":{port}")
            assert prefect.ending(prefect.first_fired("minutely"))[0] == "COMPLETED"
            assert "<html" in httpx.get(prefect.address, trust_env=False, follow_redirects=True).text
            assert live.listening(live.processes_in(tmp_path)) == {"127.0.0.1"}
        finally:
            os.killpg(serving.pid, signal.SIGINT)
    assert serving.returncode == 0, log.read_text()
    assert proxy.requests == []
    assert len(bregflow.open_run(tmp_path / "runs/nightly.zarr").trials) >= 6
    assert live.eventually(lambda: not live.processes_in(tmp_path))


def test_a_server_that_does_not_answer_is_named(tmp_path):
    url = f"http://127.0.0.1:{free_port()}/api"
    done = live.run(
        "bregflow", "serve", cwd=tmp_path, PREFECT_API_URL=url, PREFECT_HOME=str(tmp_path / "home")
    )
    assert done.returncode == 1
    assert f"no Prefect server answers at {url}" in done.stderr


def test_a_port_that_is_taken_or_cannot_apply_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        command, home = ("bregflow", "serve", f"--port={port}"), str(tmp_path / "home")
        own = live.run(*command, cwd=tmp_path, PREFECT_HOME=home)
        named = live.run(
            *command, cwd=tmp_path, PREFECT_HOME=home, PREFECT_API_URL=f"http://127.0.0.1:{port}"
        )
    assert (own.returncode, named.returncode) == (2, 2)
    assert f"cannot listen on port {port}" in own.stderr
    assert "leave --port out" in named.stderr
