"""Running a job at a terminal: quietly, tracked or not, and stopping everything on the way out."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from bregflow.errors import InputError, RunError

if TYPE_CHECKING:
    from bregflow.execution.runner import Job
    from bregflow.experiments.run import Run
    from bregflow_flows.embedded import PrefectApi

# The shell's status for a command ended by Ctrl-C.
_INTERRUPTED = 130

# Once this is set, Prefect would hold up the interpreter's exit for minutes, retrying each unsent event.
prefect_lost = threading.Event()


@contextmanager
def _interruptible() -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C, so that clean-up runs, and say how to go on."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if in_main_thread else None
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. Finished blocks are kept, and the same command resumes.", file=sys.stderr)
        sys.exit(_INTERRUPTED)
    finally:
        if in_main_thread:
            signal.signal(signal.SIGTERM, previous)


def _prefect() -> "PrefectApi":
    # Failures reach the user as one line from the command, and Prefect would add a traceback for each layer.
    os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    # Prefect's own five retries take a minute for each request to a server that is gone.
    os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "2")
    from bregflow_flows.embedded import PrefectApi

    return PrefectApi()


def _tracked(job: "Job", api: "PrefectApi") -> tuple["Run", Path | None]:
    api.open()
    # The wait for another cluster can be long, and belongs in the flow's record.
    if job.has_work() and job.workforce.is_local:
        job.connect()
    import httpx
    from prefect.events.worker import EventsWorker
    from prefect.exceptions import TerminationSignal
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from bregflow_flows.experiment import track

    with temporary_settings({PREFECT_API_URL: api.url}):
        if failure := _api_failure():
            raise RunError(f"{failure}; start it, unset PREFECT_API_URL, or use --untracked")
        try:
            return track(job)
        except TerminationSignal:
            raise KeyboardInterrupt from None
        except (InputError, RunError):
            raise
        except Exception as error:
            if not isinstance(error, httpx.HTTPError) and not _api_failure():
                raise
        finally:
            if _api_failure():
                prefect_lost.set()
            else:
                # The states of tasks travel as events, which must arrive before the server stops.
                EventsWorker.drain_all()
    print("Prefect's server was lost, so this run is finished without it.", file=sys.stderr)
    return _untracked(job)


def _untracked(job: "Job") -> tuple["Run", Path | None]:
    from bregflow.dashboard.static import write_figure

    run = job.run()
    return run, write_figure(run)


def _api_failure() -> str | None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        error = client.api_healthcheck()
        return (
            f"no Prefect server answers at {client.api_url.copy_with(userinfo=b'')} ({error})"
            if error
            else None
        )


def launch(make_job: Callable[[], "Job"], untracked: bool) -> "Run":
    """Run a job to its end, close it, and print what it found. It is made while Prefect's server loads."""
    return launch_all((make() for make in [make_job]), untracked)[0]


def launch_all(jobs: Iterable["Job"], untracked: bool) -> list["Run"]:
    """The same for several jobs in turn, which share one Prefect server."""
    with _interruptible(), nullcontext() if untracked else _prefect() as api:
        return [_launch(job, api) for job in jobs]


def _launch(job: "Job", api: "PrefectApi | None") -> "Run":
    from bregflow.dashboard.text import summary

    with job:
        run, figure = _untracked(job) if api is None or prefect_lost.is_set() else _tracked(job, api)
    print(summary(run), end="\n\n")
    kept = run.progress.done - job.computed
    print(
        f"Store: {run.ledger.store.name} ({job.computed:,} {run.kind.unit} computed, {kept:,} already there)"
    )
    if figure:
        print(f"Figure: {figure.relative_to(Path.cwd()) if figure.is_relative_to(Path.cwd()) else figure}")
    return run
