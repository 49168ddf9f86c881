"""A real SLURM of one node: munged, slurmctld and slurmd as plain processes on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

import bregflow

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]

MIDDLE = "k2-t2"
# The node claims more than the machine may have, so that a driver's job and a worker's fit side by side.
CONFIGURATION = """
ClusterName=tests
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
KillWait=5
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=64000
PartitionName=main Nodes=localhost Default=YES MaxTime=1-0
"""


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def states():
    """Those of the test's jobs, oldest first."""
    rows = ask("squeue", "--noheader", "--states=all", "--sort=i", "--format=%Z,%T")
    return [row.rpartition(",")[2] for row in rows if row.startswith(f"{Path.cwd()},")]


@pytest.fixture(scope="module")
def slurm(until):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    if missing := [
        name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name, path=path)
    ]:
        pytest.skip(f"no {missing[0]}: apt-get install slurmctld slurmd slurm-client munge")
    with ExitStack() as stack:
        # munged wants a socket that every user can reach, which pytest's folders do not allow.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        (folder / "spool").mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            ports = one.getsockname()[1], other.getsockname()[1]
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(folder=folder, ports=ports, user=getpass.getuser())
        )
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", path)

        def start(*command):
            stack.callback(stack.enter_context(subprocess.Popen(command, cwd=folder)).terminate)

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        until((folder / "munge.socket").exists, 60)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "localhost")
        until(lambda: ask("sinfo", "--noheader", "--format=%T") == ["idle"], 60)
        yield


@pytest.fixture
def cluster_file(slurm, tmp_path, monkeypatch, until):
    """Writes a cluster file. The run must leave no job behind."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SABOTEUR", str(tmp_path))
    (tmp_path / "begun").touch()

    def write(keys="", cores=1, wait="5 minutes"):
        (tmp_path / "cluster.toml").write_text(
            f'wait = "{wait}"\n[slurm]\ncores = {cores}\nmemory = "4GB"\ninterface = "lo"\n'
            f'shared_temp_directory = "{tmp_path}"\n'
            f'worker_extra_args = ["--preload", "{Path(__file__).with_name("saboteur.py")}"]\n{keys}'
        )
        return tmp_path / "cluster.toml"

    yield write
    left = ask("squeue", "--noheader", "--states=pending,running", "--format=%i")
    for job in left:
        ask("scancel", job)
    until(lambda: not ask("squeue", "--noheader"))
    assert not left


@pytest.mark.parametrize(("cores", "end"), [(2, "CANCELLED"), (1, "TIMEOUT")])
def test_a_job_that_ends_in_mid_block_is_replaced(cluster_file, spec, until, assert_undisturbed, cores, end):
    file = cluster_file('walltime = "00:01:00"' if end == "TIMEOUT" else "", cores)
    Path("hold").write_text(MIDDLE)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(bregflow.run, spec, "run.zarr", scheduler=file)
        try:
            until(lambda: MIDDLE in Path("begun").read_text() or running.done())
            assert not running.done(), running.result()
            if end == "CANCELLED":
                ask("scancel", *ask("squeue", "--noheader", "--format=%i"))
            until(lambda: states()[0] == end or running.done())
        finally:
            Path("hold").unlink()
    running.result()
    assert_undisturbed("run.zarr")
    assert (states()[0], len(states())) == (end, 2)
    assert Path("begun").read_text().split().count(MIDDLE) == 2


def test_jobs_that_die_before_they_connect_stop_the_run_with_their_log(cluster_file, spec):
    keys = 'python = "/no/such/python"\njob_extra_directives = ["--output=elsewhere-%N-%j.txt"]'
    with pytest.raises(bregflow.RunError, match=r"(?s)3 times in a row.*FAILED.*elsewhere.*/no/such/python"):
        bregflow.run(spec, "run.zarr", scheduler=cluster_file(keys))
    assert states() == ["FAILED"] * 3


def test_a_job_that_can_never_start_is_explained(cluster_file, spec):
    with pytest.raises(bregflow.RunError, match=r"job \d+ is PENDING: PartitionTimeLimit"):
        bregflow.run(spec, "run.zarr", scheduler=cluster_file('walltime = "48:00:00"', wait="12 seconds"))


def test_the_drivers_own_job_outlives_a_first_workers_job_that_dies(cluster_file, assert_undisturbed):
    Path("spec.toml").write_text("trials = 3\nproblem = {n = 32, delta = 0.5, rho = [0.1, 0.8]}")
    prologue = "mkdir once 2>/dev/null && { echo bad node >&2; exit 1; }"
    file = cluster_file(f'log_directory = "logs"\njob_script_prologue = ["unset SABOTEUR", "{prologue}"]')
    file.write_text("\n".join(line for line in file.read_text().splitlines() if "saboteur" not in line))
    script = Path(__file__).parents[3] / "deploy" / "slurm" / "driver.sbatch"
    done = subprocess.run(["sbatch", "--wait", script, "spec.toml", "run.zarr", file])
    log = next(Path().glob("bregflow-*.log")).read_text()
    assert done.returncode == 0, log
    assert "bad node" in log
    assert_undisturbed("run.zarr")
