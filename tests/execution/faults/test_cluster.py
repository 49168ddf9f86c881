"""Faults of a cluster of real processes that writes to S3."""

import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import xarray

import bregflow
from bregflow.execution.runs.merging import merge
from bregflow.execution.runs.runner import Job
from bregflow.store import bucket

pytestmark = pytest.mark.xdist_group("faulty-cluster")

ONCE_EACH = {f"k{k}-t{trial}": 1 for k in (2, 13) for trial in range(3)}
MIDDLE = "k2-t2"


@pytest.fixture
def held(cluster, spec, until):
    """Start a run, and give its future once a worker is in the middle of a block. The worker then goes on."""

    @contextmanager
    def held(store):
        cluster.order(hold=MIDDLE)
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(bregflow.run, spec, store, scheduler=cluster.file)
            try:
                until(lambda: MIDDLE in cluster.begun() or running.done())
                assert not running.done(), running.result()
                yield running
            finally:
                cluster.order()

    return held


def test_a_run_over_tls_into_s3_is_the_local_one_and_shows_no_credential(
    cluster, s3, spec, assert_undisturbed
):
    store = bregflow.run(spec, s3.url(), scheduler=cluster.file).ledger.store
    assert_undisturbed(store.location)
    assert cluster.begun() == ONCE_EACH
    assert xarray.open_zarr(store.location, group="summary")["trials"].sum() == 6
    written = [*store.read(store.sizes("")), *(log.read_bytes() for log in cluster.folder.glob("*/log"))]
    assert len(written) > 100
    assert not any(s3.secret.encode() in content for content in written)


def test_a_worker_killed_in_mid_block_costs_that_block_only(cluster, s3, spec, assert_undisturbed):
    cluster.order(die_once=MIDDLE)
    bregflow.run(spec, store := s3.url(), scheduler=cluster.file)
    assert_undisturbed(store)
    assert cluster.begun() == ONCE_EACH | {MIDDLE: 2}


@pytest.mark.slow
def test_a_block_that_always_kills_its_worker_is_set_aside(cluster, spec, tmp_path, assert_undisturbed):
    cluster.order(die=MIDDLE)
    with pytest.raises(bregflow.RunError, match=r"1 of 6 blocks.*killed its worker every time.*start: 2"):
        bregflow.run(spec, tmp_path, scheduler=cluster.file)
    assert bregflow.open_run(tmp_path).cells["trials"].tolist() == [2, 3]
    cluster.order()
    bregflow.run(spec, tmp_path, scheduler=cluster.file)
    assert_undisturbed(tmp_path)
    assert cluster.begun() == ONCE_EACH | {MIDDLE: 5}


@pytest.mark.slow
def test_the_object_store_may_be_away_for_a_while(cluster, s3, held, until, assert_undisturbed):
    def waiting():
        return any("does not answer" in log.read_text() for log in cluster.folder.glob("worker-*/log"))

    with held(store := s3.url()) as running:
        s3.stop()
        try:
            cluster.order()
            until(lambda: waiting() or running.done())
        finally:
            s3.start()
    running.result()
    assert_undisturbed(store)
    assert cluster.begun() == ONCE_EACH


@pytest.mark.slow
def test_an_object_store_that_stays_away_stops_the_run(s3, spec, monkeypatch, assert_undisturbed):
    monkeypatch.setattr(bucket, "PATIENCE_SECONDS", 0)
    with Job(spec, store := s3.url(), workers=0) as job:
        job.plan()
        s3.stop()
        try:
            with pytest.raises(bregflow.RunError, match=f"cannot read {store}: Could not connect"):
                job.compute()
        finally:
            s3.start()
    bregflow.run(spec, store, workers=0)
    merge([store], copy := s3.url())
    assert_undisturbed(copy)


def test_workers_may_join_and_leave(cluster, held, tmp_path, until, assert_undisturbed):
    with held(tmp_path) as running:
        before = bregflow.open_run(tmp_path).progress.done
        visitor = cluster.add_worker("--no-nanny")
        try:
            # The first worker is held, so whatever is finished now is the visitor's work.
            until(lambda: bregflow.open_run(tmp_path).progress.done > before)
        finally:
            visitor.terminate()
            visitor.wait()
    running.result()
    assert_undisturbed(tmp_path)


def test_ctrl_c_keeps_what_is_finished_and_leaves_the_cluster_running(
    cluster, spec, tmp_path, until, assert_undisturbed
):
    with Job(spec, store := tmp_path / "run.zarr", workers=0) as job:
        job.plan()
    (tmp_path / "spec.toml").write_text("trials = 3\nproblem = {n = 32, delta = 0.5, rho = [0.1, 0.8]}")
    cluster.order(hold=MIDDLE)
    command = ["run", "spec.toml", "--store=run.zarr", "--untracked", "--cluster", cluster.file]
    with subprocess.Popen([sys.executable, "-m", "bregflow_flows.cli", *command], cwd=tmp_path) as driver:
        until(lambda: MIDDLE in cluster.begun() or driver.poll() is not None)
        driver.send_signal(signal.SIGINT)
    assert driver.returncode == 130
    assert not list(store.glob(".driver-*"))
    cluster.order()
    bregflow.run(spec, store, scheduler=cluster.file)
    assert_undisturbed(store)
    assert cluster.begun() == ONCE_EACH


def test_another_version_is_refused_before_any_work(cluster, spec, tmp_path, monkeypatch):
    def set_version(version):
        import bregflow

        bregflow.__version__ = version

    with cluster.client() as client:
        client.wait_for_workers(1)
        client.run(set_version, "0.0.1")
        try:
            with pytest.raises(
                bregflow.RunError, match=r"the worker tls://\S+ has bregflow 0.0.1 and the driver"
            ):
                bregflow.run(spec, tmp_path, scheduler=cluster.file)
        finally:
            client.run(set_version, bregflow.__version__)
    assert not cluster.begun()


def test_a_worker_that_sees_only_a_copy_of_the_store_is_refused(cluster, spec, tmp_path, monkeypatch):
    with Job(spec, tmp_path / "run.zarr", workers=0) as job:
        job.plan()
    for folder in cluster.folder.glob("worker-*"):
        shutil.copytree(tmp_path / "run.zarr", folder / "run.zarr")
    monkeypatch.chdir(tmp_path)
    # One path that leads each process to a folder of its own, as on machines that share no disk.
    with pytest.raises(bregflow.RunError, match="does not see the driver's store"):
        bregflow.run(spec, "/proc/self/cwd/run.zarr", scheduler=cluster.file)
    assert not cluster.begun()


def test_a_spec_too_large_for_the_workers_is_refused_and_not_planned(cluster, tmp_path):
    with pytest.raises(
        bregflow.InputError, match=r"needs about \d\d\.\d GB.*the worker tls://\S+ has 4.0 GB"
    ):
        bregflow.run({"problem": {"n": 40_000, "delta": 0.5, "rho": 0.1}}, tmp_path, scheduler=cluster.file)
    assert not bregflow.open_run(tmp_path).ledger.planned


def test_a_missing_bucket_and_missing_certificates_are_named(cluster, spec, tmp_path):
    with pytest.raises(bregflow.RunError, match=r"s3://absent/run.zarr.*bucket does not exist"):
        bregflow.run(spec, "s3://absent/run.zarr", workers=0)
    with pytest.raises(bregflow.InputError, match="needs certificates"):
        bregflow.run(spec, tmp_path, scheduler=cluster.address)


def test_a_lost_scheduler_stops_the_run_and_another_finishes_it(
    cluster, spec, held, tmp_path, until, assert_undisturbed
):
    with held(tmp_path) as running:
        cluster.scheduler.kill()
        with pytest.raises(bregflow.RunError, match="scheduler was lost"):
            running.result()
        cluster.stop()
    with Job(spec, tmp_path, workers=0) as job:
        job.run()
    assert_undisturbed(tmp_path)
    assert job.computed == 6 - (len(cluster.begun()) - 1)
