"""What SLURM or PBS says of its jobs, and the end of a job's log. dask-jobqueue only submits and cancels."""

import glob
import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bregflow.store.secrets import redact

# A queue that takes longer is asked again later.
_ANSWER_SECONDS = 20
# Enough of a log for the last frames of a traceback.
_TAIL_LINES, _TAIL_BYTES = 12, 4000
_SLURM_ENDED = "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT"


class JobStatus(NamedTuple):
    state: str
    ended: bool
    log: str = ""  # where its errors go, if the queue says


def _ask(*command: str) -> tuple[int, str]:
    """The exit status of a queue's command, and all that it printed."""
    # A user's own defaults for squeue would hide jobs.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command, capture_output=True, errors="replace", env=environment, timeout=_ANSWER_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return 1, ""
    return done.returncode, f"{done.stdout}\n{done.stderr}"


def slurm_statuses(ids: list[str]) -> dict[str, JobStatus] | None:
    """The status of each job that the queue knows, or None if it does not answer."""
    fields = "--Format=JobID:|,State:|,Reason:|,StdErr:|"
    failed, text = _ask("squeue", "--noheader", "--states=all", fields, f"--jobs={','.join(ids)}")
    if failed and "Invalid job id" not in text:
        return None
    return {
        id_: JobStatus(f"{state}: {reason}".removesuffix(": None"), state in _SLURM_ENDED.split(), log)
        for id_, state, reason, log in re.findall(r"^(\d+)\|(\w+)\|(.*?)\|(.*?)\|?$", text, re.MULTILINE)
    }


def pbs_statuses(ids: list[str]) -> dict[str, JobStatus] | None:
    """The same for PBS. Torque lists a finished job in state C, and PBS Pro names it in an error."""
    statuses = {}
    # qstat folds a long value onto lines that start with a tab.
    text = _ask("qstat", "-f", *ids)[1].replace("\n\t", "")
    for id_, record in re.findall(r"^Job Id: (\d+)(.*(?:\n +.*)*)", text, re.MULTILINE):
        facts = dict(re.findall(r"(\w+) = (.*)", record))
        state, log = facts.get("job_state", "?"), facts.get("Error_Path", "").partition(":")[2]
        statuses[id_] = JobStatus(f"in state {state}", state in "CF", log)
    for line in re.findall(r".*(?:Unknown Job Id|Job has finished).*", text):
        statuses |= {id_: JobStatus("finished", True) for id_ in ids if re.search(rf" {id_}\b", line)}
    return statuses or None


def log_tail(job: Any, status: JobStatus) -> str:
    """A sentence with the last lines of the log of a dask-jobqueue job."""
    id_, folder = job.job_id, Path(job.log_directory or ".").absolute()
    usual = (f"slurm-{id_}.out", f"{job.job_name}-{id_}.err", f"{job.job_name}.e{id_}", f"{id_}.*.ER")
    # SLURM gives the name as it was asked for, with %j for the job's id and other letters for other facts.
    named = re.sub(r"%\d*[a-zA-Z]", "*", re.sub(r"%\d*[jJA]", id_, glob.escape(status.log)))
    for pattern in (named, *(f"{glob.escape(str(folder))}/{name}" for name in usual)):
        for path in glob.glob(pattern):  # noqa: PTH207
            with suppress(OSError), Path(path).open("rb") as log:
                log.seek(max(0, log.seek(0, os.SEEK_END) - _TAIL_BYTES))
                lines = log.read().decode(errors="replace").strip().splitlines()[-_TAIL_LINES:]
                return redact("\n    ".join([f"its log {path} {'ends:' if lines else 'is empty'}", *lines]))
    return f"it left no log in {folder}: can the nodes write there? `log_directory` names another folder"
