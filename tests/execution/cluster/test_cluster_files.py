"""Cluster files. The queue's commands are stand-ins that run the job script on this machine."""

import asyncio
import logging
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pandas as pd
import pytest
from distributed import LocalCluster

import bregflow
from bregflow.execution.cluster import queues

SPEC = {"trials": 2, "problem": {"n": 32, "delta": 0.5, "rho": [0.1, 0.8]}}
QUEUE = """
cores = 1
memory = "2GB"
walltime = "00:10:00"
shared_temp_directory = "."
scheduler_options = { host = "127.0.0.1" }
worker_extra_args = ["--host", "127.0.0.1"]
nanny = false
"""


@pytest.fixture
def run_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def run_on(text, spec=SPEC, **commands):
        for name, script in ({"squeue": "exit 1", "qstat": "exit 1"} | commands).items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)
        (tmp_path / "cluster.toml").write_text(text)
        return bregflow.run(spec, "run.zarr", scheduler="cluster.toml")

    return run_on


@pytest.mark.parametrize(
    ("queue", "submit", "cancel", "directive"),
    [
        ("slurm", "sbatch", "scancel", "#SBATCH -t 00:10:00"),
        ("pbs", "qsub", "qdel", "#PBS -l walltime=00:10:00"),
    ],
)
def test_a_queue_runs_the_spec_over_tls_and_its_jobs_end(run_on, tmp_path, queue, submit, cancel, directive):
    start = 'cp "$1" job.sh; setsid sh job.sh >job.log 2>&1 & echo $! | tee -a submitted'
    run = run_on(f"[{queue}]{QUEUE}", **{submit: start, cancel: "echo $1 >>cancelled; kill -9 -$1"})
    local = bregflow.run(SPEC, "local.zarr", workers=0)
    pd.testing.assert_frame_equal(run.trials.drop(columns="seconds"), local.trials.drop(columns="seconds"))
    script = (tmp_path / "job.sh").read_text()
    assert directive in script
    assert "tls://127.0.0.1" in script
    (job,) = (tmp_path / "submitted").read_text().split()
    assert job in (tmp_path / "cancelled").read_text().split()


@pytest.mark.slow
@pytest.mark.parametrize("cores", [1, 2])
def test_a_job_that_ends_is_replaced_though_the_queue_does_not_answer(run_on, tmp_path, monkeypatch, cores):
    monkeypatch.setattr(queues, "_RESTART_SECONDS", 2)
    monkeypatch.setattr(queues, "_ASK_SECONDS", 0)
    # The first job ends, with all of its processes, as it is about to store a block.
    (tmp_path / "end_job.py").write_text(
        "import os, bregflow.execution.runs.worker as worker\n"
        "if os.environ['FIRST']: worker.write_block = lambda *_, **__: os.killpg(0, 9)"
    )
    start = 'cp "$1" job$$.sh; FIRST=$(mkdir once 2>&- && echo 1) setsid sh job$$.sh >job.log 2>&1 &'
    text = f"[slurm]{QUEUE}".replace("cores = 1", f"cores = {cores}").replace("nanny = false", "")
    text = text.replace('["--host"', '["--preload", "end_job.py", "--host"')
    run = run_on(text, sbatch=f"{start} echo $! | tee -a submitted", scancel="kill -9 -$1")
    assert run.cells["trials"].tolist() == [2, 2]
    assert len((tmp_path / "submitted").read_text().split()) == 2


@pytest.mark.parametrize(
    ("queue", "log", "commands"),
    [
        ("slurm", "slurm-$id.out", {"squeue": 'echo "$(wc -l <submitted)|FAILED|NonZeroExitCode||"'}),
        # A job that the queue has forgotten by the time it is asked again.
        (
            "slurm",
            "slurm-$id.out",
            {"squeue": 'id=$(wc -l <submitted); mkdir $id && echo "$id|RUNNING|None||"; :'},
        ),
        (
            "pbs",
            "dask-worker.e$id",
            {"qstat": 'echo "qstat: $2.server Job has finished, use -x" >&2; exit 35'},
        ),
        (
            "pbs",
            "folded-$id",
            {"qstat": r'printf "Job Id: $2.a\n  job_state = C\n  Error_Path = a:$PWD/fol\n\tded-$2\n"'},
        ),
    ],
)
def test_jobs_that_die_before_they_connect_are_tried_three_times(
    run_on, tmp_path, monkeypatch, caplog, queue, log, commands
):
    monkeypatch.setattr(queues, "_ASK_SECONDS", 0)
    logging.getLogger("distributed").removeHandler(caplog.handler)  # or it is silenced with Dask's own
    monkeypatch.setenv("SITE_TOKEN", "correct horse")
    die = f'echo >>submitted; id=$(wc -l <submitted); (seq 99; echo "no module $SITE_TOKEN") >{log}; echo $id'
    with pytest.raises(bregflow.RunError, match=r"(?s)in a row: job 3 ended.*ends:\s+89.*no module \*\*\*$"):
        run_on(f'wait = "1 minute"\n[{queue}]{QUEUE}', sbatch=die, qsub=die, scancel="", qdel="", **commands)
    assert "job 1 ended" in caplog.text


def test_a_replacement_that_the_queue_refuses_is_tried_again_and_then_reported(run_on, monkeypatch):
    monkeypatch.setattr(queues, "_ASK_SECONDS", 0)
    once = "mkdir once 2>/dev/null && echo 1 || { echo over quota >&2; exit 1; }"
    with pytest.raises(bregflow.RunError, match=r"3 times in a row: the queue refused.*over quota"):
        run_on(f"[slurm]{QUEUE}", sbatch=once, scancel="", squeue="echo '1|NODE_FAIL|None||'")


def test_a_job_that_the_queue_refuses_is_reported(run_on):
    with pytest.raises(bregflow.RunError, match="refused the workers' job: invalid account"):
        run_on(f"[slurm]{QUEUE}", sbatch="echo invalid account >&2; exit 1")


@pytest.mark.parametrize("in_thread", [False, True])
def test_a_queue_serves_any_thread_and_leaves_ctrl_c_alone(run_on, monkeypatch, in_thread):
    for name in [name for name in sys.modules if name.startswith("dask_jobqueue")]:
        monkeypatch.delitem(sys.modules, name)
    handler = signal.getsignal(signal.SIGINT)
    with ThreadPoolExecutor(1) as pool, pytest.raises(bregflow.RunError, match="the queue refused"):
        list(
            (pool.map if in_thread else map)(lambda text: run_on(text, sbatch="exit 1"), [f"[slurm]{QUEUE}"])
        )
    assert signal.getsignal(signal.SIGINT) is handler


def test_jobs_that_never_start_are_waited_for_as_long_as_the_file_says(run_on):
    with pytest.raises(bregflow.RunError, match=r"no worker for 1 s \(job 1 is PENDING: Priority"):
        run_on(
            f'wait = "1 second"\n[slurm]{QUEUE}',
            sbatch="echo 1",
            scancel="",
            squeue="echo '1|PENDING|Priority||'",
        )


@pytest.fixture
def kubernetes(monkeypatch):
    """Stand-ins for dask-kubernetes and its API. The cluster starts, on this machine, if no pod is listed."""
    made, pods = [], []

    class KubeCluster(LocalCluster):
        namespace = None

        def __init__(self, **options):
            made.append(self)
            self.options = options
            here = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            super().__init__(n_workers=1, threads_per_worker=1, processes=False, **here)

        async def _start(self):
            while pods:
                await asyncio.sleep(0.01)
            await super()._start()
            await self._correct_state_internal()

        async def _correct_state(self):
            if self.started.done():  # LocalCluster's constructor asks before there is a scheduler
                await super()._correct_state()

    def describe(**options):
        containers = [{"args": ["dask-scheduler", "--x"]}]
        return {"spec": {"scheduler": {"spec": {"containers": containers}}}, **options}

    async def get(kind, namespace, label_selector):
        for status in pods:
            metadata = {"name": "x", "labels": {"dask.org/component": "scheduler"}}
            yield SimpleNamespace(raw={"metadata": metadata, "status": {"phase": "Pending", **status}})

    operator = SimpleNamespace(KubeCluster=KubeCluster, make_cluster_spec=describe)
    monkeypatch.setitem(sys.modules, "dask_kubernetes.operator", operator)
    monkeypatch.setitem(sys.modules, "kr8s.asyncio", SimpleNamespace(get=get))
    return made, pods


def test_kubernetes_gets_the_files_keys_and_is_closed(run_on, kubernetes):
    assert len(run_on('[kubernetes]\nimage = "bregflow:1"\nn_workers = 3\nnamespace = "lab"').trials) == 4
    (cluster,) = kubernetes[0]
    spec = cluster.options["custom_cluster_spec"]
    assert (spec["image"], spec["n_workers"], cluster.options["namespace"]) == ("bregflow:1", 3, "lab")
    assert spec["spec"]["scheduler"]["spec"]["containers"][0]["args"] == ["dask", "scheduler", "--x"]
    assert cluster.status.name == "closed"


@pytest.mark.parametrize(
    ("status", "reason"),
    [
        ({"containerStatuses": [{"state": {"waiting": {"reason": "ImagePullBackOff"}}}]}, "ImagePullBackOff"),
        ({"conditions": [{"status": "False", "message": "Insufficient cpu"}]}, "Insufficient cpu"),
    ],
)
def test_a_scheduler_pod_that_cannot_start_is_explained_and_removed(run_on, kubernetes, status, reason):
    made, pods = kubernetes
    pods.append(status)
    with pytest.raises(bregflow.RunError, match=f"no scheduler for 0 s .pod x is Pending: {reason}"):
        run_on('wait = "1 ms"\n[kubernetes]\nimage = "bregflow:1"')
    assert (made[0].status.name, made[0].started.cancelled()) == ("closed", True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "exactly one of"),
        ("[slrum]", "did you mean 'slurm'"),
        ("[slurm]\ncores = 2", "slurm.memory: is required"),
        ('[slurm]\ncores = 2\nmemory = "lots"', "slurm.memory"),
        (f'[slurm]{QUEUE}job_script_prologue = ["export A=hunter2"]\nqeue = "a"', "argument 'qeue'.$"),
        (f"[pbs]{QUEUE}", "qsub is not on the PATH"),
        (f'wait = "a while"\n[pbs]{QUEUE}', "not a duration"),
        ("[kubernetes]\nn_workers = 2", "needs an image"),
        ('scheduler = "$BREGFLOW_UNSET"', "BREGFLOW_UNSET, which is not set"),
        (
            'scheduler = "tls://127.0.0.1:1"\ntls = {ca_file = "ca.pem", cert = "sbatch"}',
            "ca.pem, and there is no",
        ),
        ('scheduler = "127.0.0.1:1"\ntls = {ca_file = "sbatch", cert = "sbatch"}', "must start with tls://"),
    ],
)
def test_a_bad_cluster_file_is_explained(run_on, tmp_path, monkeypatch, text, message):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(bregflow.InputError, match=message):
        run_on(text, sbatch="exit 1")


def test_a_spec_too_large_for_a_job_is_refused_before_any_is_submitted(run_on, tmp_path):
    with pytest.raises(bregflow.InputError, match=r"each core of a job has 2\.0 GB"):
        run_on(f"[slurm]{QUEUE}", {"problem": {"n": 20_000, "delta": 0.5, "rho": 0.1}})
    assert not (tmp_path / "run.zarr").exists()
