"""The compose file's commands and variables as processes on loopback, with a real PostgreSQL."""

import os
import re
import shutil
import ssl
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest
import yaml
from distributed import Client, Security

import bregflow
from bregflow_flows.prefect_server import free_port
from tests.deploy import live

INITDB = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=shutil.which("initdb"))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("stack"),
    pytest.mark.skipif(INITDB is None, reason="PostgreSQL is not installed; .ci/install-slow installs it"),
]


def on_this_machine(text, variables, places):
    text = re.sub("|".join(map(re.escape, places)), lambda found: str(places[found[0]]), text)
    return re.sub(r"\$\{(\w+):[-?]([^}]*)\}", lambda found: variables.get(found[1], found[2]), text)


@contextmanager
def running(command, folder, name, variables, user=None):
    with (
        (folder / f"{name}.log").open("w") as log,
        subprocess.Popen(command, cwd=folder, env=variables, stdout=log, stderr=log, user=user) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def postgres(settings, port):
    """It refuses to run as root, and so cannot be in root's temporary folders."""
    programs = Path(INITDB).parent
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if user:
            shutil.chown(folder, user)
        (folder / "password").write_text(settings["POSTGRES_PASSWORD"])
        create = [
            programs / "initdb",
            "data",
            "-U",
            settings["POSTGRES_USER"],
            "--pwfile=password",
            "-A",
            "scram-sha-256",
        ]
        subprocess.run(create, cwd=folder, user=user, check=True, capture_output=True)
        command = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", ""]
        client = (
            "-h",
            "127.0.0.1",
            "-p",
            str(port),
            "-U",
            settings["POSTGRES_USER"],
            settings["POSTGRES_DB"],
        )
        password = {"PGPASSWORD": settings["POSTGRES_PASSWORD"]}
        with running(command, folder, "postgres", None, user):
            live.eventually(lambda: live.run(programs / "createdb", *client, **password).returncode == 0)
            yield lambda query: live.run(programs / "psql", "-Atc", query, *client, **password).stdout.split()


def start(stack, folder, name, service, changed):
    variables = {key: changed(value) for key, value in service["environment"].items() if value}
    if "PREFECT_SERVER_DATABASE_HOST" in variables:
        variables["PREFECT_SERVER_DATABASE_HOST"] = "127.0.0.1"
    # What the image sets.
    variables |= {
        "PREFECT_HOME": str(folder / name),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder / "ui"),
    }
    command = [changed(word) for word in service["command"]]
    stack.enter_context(running(command, folder, name, live.environment(**variables)))


def assert_dask_refuses_strangers(port, secrets):
    """The web certificate comes from the same authority, and must not do."""
    web = {"tls_client_cert": str(secrets / "web.pem"), "tls_client_key": str(secrets / "web.key")}
    for scheme, security in [("tcp", None), ("tls", Security(tls_ca_file=str(secrets / "ca.pem"), **web))]:
        with pytest.raises((OSError, RuntimeError)):
            Client(f"{scheme}://127.0.0.1:{port}", security=security, timeout=3, set_as_default=False)


def test_the_services_run_a_night_over_tls_and_refuse_strangers(tmp_path):
    compose = yaml.safe_load((live.DEPLOY / "compose.yaml").read_text())
    services, variables = compose["services"], live.make_secrets()
    folder, secrets = tmp_path / "data", tmp_path / "secrets"
    folder.mkdir()
    secrets.mkdir()
    for name, source in compose["secrets"].items():
        (secrets / name).write_text(variables[source["environment"]])
    (folder / "schedules.toml").write_text(live.EVERY_MINUTE)
    ports = {usual: free_port() for usual in ("5432", "4200", "8786", "8050")}
    hosts = {"0.0.0.0": "127.0.0.1", "//prefect": "//127.0.0.1", "//scheduler": "//127.0.0.1"}

    def changed(text):
        places = ports | hosts | {"/run/secrets": secrets, "/data": folder}
        return on_this_machine(text, variables, places)

    trust = ssl.create_default_context(cafile=secrets / "ca.pem")
    address = f"https://127.0.0.1:{ports['4200']}"
    prefect = live.Prefect(address, variables["BREGFLOW_PREFECT_AUTH"], trust)

    def dashboard(**options):
        url = f"https://127.0.0.1:{ports['8050']}"
        return httpx.get(url, verify=trust, trust_env=False, timeout=live.PATIENCE, **options).status_code

    with ExitStack() as stack:
        settings = {key: changed(value) for key, value in services["postgres"]["environment"].items()}
        query = stack.enter_context(postgres(settings, ports["5432"]))
        for name in ("prefect", "scheduler", "worker", "dashboard"):
            start(stack, folder, name, services[name], changed)
        check = [changed(word) for word in services["prefect"]["healthcheck"]["test"][1:]]
        live.eventually(lambda: live.run(*check).returncode == 0)
        start(stack, folder, "flows", services["flows"], changed)

        fired = prefect.first_fired("minutely")
        assert prefect.ending(fired)[0] == "COMPLETED"
        assert query(f"select state_type from flow_run where id = '{fired}'") == ["COMPLETED"]
        assert set(prefect.artifacts(fired)) == {"markdown", "image"}
        assert len(bregflow.open_run(folder / "runs/nightly.zarr").trials) >= 6
        assert (dashboard(), dashboard(auth=("me", variables["BREGFLOW_DASHBOARD_TOKEN"]))) == (401, 200)
        with pytest.raises(httpx.HTTPStatusError, match="401"):
            live.Prefect(address, verify=trust).deployment("minutely")
        assert_dask_refuses_strangers(ports["8786"], secrets)
    written = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    assert [name for name, value in variables.items() if value.encode() in written] == []
