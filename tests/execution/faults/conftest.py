"""A small sweep of many blocks, what it gives when undisturbed, and real processes to disturb."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from collections import Counter
from contextlib import suppress
from pathlib import Path

import boto3
import pandas as pd
import pytest
import s3fs
from distributed import Client, Security
from moto.server import ThreadedMotoServer

import bregflow
from bregflow.execution.runs.verification import verify
from bregflow.experiments.search import segments

SECRET = "dummy-secret-for-tests"


@pytest.fixture(scope="package")
def spec():
    return {"trials": 3, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.8]}}


@pytest.fixture(autouse=True)
def a_block_for_each_trial(monkeypatch):
    monkeypatch.setattr(segments, "_SHORTEST_BLOCK", 0)


@pytest.fixture(scope="package")
def assert_undisturbed(spec, tmp_path_factory):
    def numbers(run):
        trials = run.trials.drop(columns="seconds").sort_values(["k", "trial"], ignore_index=True)
        return trials, run.cells.filter(regex="^(?!seconds)"), run.transition

    expected = numbers(bregflow.run(spec, tmp_path_factory.mktemp("undisturbed"), workers=0))

    def check(store):
        run = bregflow.open_run(store)
        for table, wanted in zip(numbers(run), expected, strict=True):
            pd.testing.assert_frame_equal(table, wanted, rtol=1e-12, atol=0)
        assert verify(run).damage == []

    return check


def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


@pytest.fixture(name="until", scope="package")
def until_fixture():
    return until


class ObjectStore:
    """moto's S3 on loopback. What it holds outlasts `stop`."""

    secret = SECRET

    def __init__(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]

    def start(self):
        self._server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self._server.start()

    def stop(self):
        self._server.stop()

    def url(self):
        return f"s3://runs/{uuid.uuid4().hex}.zarr"


@pytest.fixture(scope="module")
def s3():
    server = ObjectStore()
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.port}")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy-key-for-tests")
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        s3fs.S3FileSystem.clear_instance_cache()
        boto3.Session().client("s3").create_bucket(Bucket="runs")
        yield server
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


class Cluster:
    """`dask scheduler` and `dask worker` with TLS, each in its own folder. Workers load saboteur.py."""

    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "cluster.toml", []
        keys = Security.temporary()
        (folder / "cert.pem").write_text(keys.tls_client_cert)
        (folder / "key.pem").write_text(keys.tls_client_key)
        self._tls = [
            f"--tls-{k}={folder}/{v}.pem" for k, v in [("ca-file", "cert"), ("cert",) * 2, ("key",) * 2]
        ]
        self.scheduler = None

    def _start(self, *arguments):
        folder = self.folder / f"{arguments[0]}-{len(self.processes)}"
        folder.mkdir()
        common = ["--host=127.0.0.1", "--protocol=tls", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        settings = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1", "SABOTEUR": str(self.folder)}
        with (folder / "log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *common, *self._tls]
            self.processes.append(
                subprocess.Popen(
                    command,
                    cwd=folder,
                    env=os.environ | settings,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            )
        return self.processes[-1]

    def start_scheduler(self):
        found = self.folder / f"scheduler-{len(self.processes)}.json"
        self.scheduler = self._start("scheduler", "--port=0", f"--scheduler-file={found}")
        until(lambda: found.exists() and found.read_text().endswith("}"))
        self.address = json.loads(found.read_text())["address"]
        self.file.write_text(
            f'scheduler = "{self.address}"\n[tls]\nca_file = "cert.pem"\ncert = "cert.pem"\nkey = "key.pem"\n'
        )

    def add_worker(self, *options):
        saboteur = Path(__file__).with_name("saboteur.py")
        return self._start(
            "worker", self.address, "--nthreads=1", "--memory-limit=4GB", f"--preload={saboteur}", *options
        )

    def client(self):
        cert, key = str(self.folder / "cert.pem"), str(self.folder / "key.pem")
        security = Security(tls_ca_file=cert, tls_client_cert=cert, tls_client_key=key)
        return Client(self.address, security=security, set_as_default=False, timeout=300)

    def order(self, **orders):
        """Tell the workers what to do to which trial, such as die_once="k2-t1"."""
        for name in ("die_once", "die", "hold"):
            (self.folder / name).unlink(missing_ok=True)
        for name, trial in orders.items():
            (self.folder / name).write_text(trial)

    def begun(self):
        """How often each trial was begun."""
        return Counter((self.folder / "begun").read_text().split())

    def stop(self):
        for process in self.processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture(scope="module")
def shared_cluster(s3, tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.stop()


@pytest.fixture
def cluster(shared_cluster):
    if shared_cluster.scheduler is None or shared_cluster.scheduler.poll() is not None:
        shared_cluster.start_scheduler()
        shared_cluster.add_worker()
    shared_cluster.order()
    (shared_cluster.folder / "begun").write_text("")
    return shared_cluster
