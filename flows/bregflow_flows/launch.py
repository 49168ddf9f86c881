"""Running a job at a terminal: quietly, tracked or not, and stopping everything on the way out."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bregflow.errors import InputError, RunError

if TYPE_CHECKING:
    from bregflow.execution.runs.runner import Job
    from bregflow.experiments.run import Run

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


class _PrefectApi:
    """The configured API, or else that of a server which starts now and ends with `cleanup`."""

    def __init__(self, cleanup: ExitStack) -> None:
        from bregflow_flows import prefect_server, supervisor

        # Failures reach the user as one line, and Prefect would add a traceback for each layer.
        os.environ.setdefault("PREFECT_LOGGING_LEVEL", "CRITICAL")
        os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
        # Prefect's own five retries take a minute for each request to a server that is gone.
        os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "2")
        self._url, self._cleanup, self._opened = os.environ.get("PREFECT_API_URL"), cleanup, False
        if not self._url:
            self._server = cleanup.enter_context(supervisor.attached(prefect_server.service("run")))

    def open(self) -> None:
        """Let the server open its database, now that the job has been accepted."""
        if not self._opened:
            self._opened = True
            print("Starting Prefect (--untracked leaves it out).", file=sys.stderr)
            from prefect.settings import get_current_settings

            # A profile can name a server too, and only Prefect knows where to look for that.
            self._url = get_current_settings().api.url or self._url
            if self._url:
                self._cleanup.close()
            else:
                self._server.proceed()

    def await_url(self) -> str:
        try:
            self._url = self._url or f"{self._server.await_ready()}/api"
        except RunError as error:
            raise RunError(f"{error}; --untracked runs without it") from None
        return self._url


def _tracked(job: "Job", api: _PrefectApi) -> tuple["Run", Path | None]:
    api.open()
    # The wait for another cluster can be long, and belongs in the flow's record.
    if job.has_work() and job.pool.is_local:
        job.connect()
    import httpx
    from prefect.events.worker import EventsWorker
    from prefect.exceptions import TerminationSignal
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from bregflow_flows.experiment import track

    with temporary_settings({PREFECT_API_URL: api.await_url()}):
        if failure := api_failure():
            raise RunError(f"{failure}, or use --untracked")
        try:
            return track(job)
        except TerminationSignal:
            raise KeyboardInterrupt from None
        except (InputError, RunError):
            raise
        except Exception as error:
            if not isinstance(error, httpx.HTTPError) and not api_failure():
                raise
        finally:
            if api_failure():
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


def api_failure() -> str | None:
    """Why the Prefect server of the current settings does not answer, and what to do. None if it does."""
    from urllib.request import getproxies, proxy_bypass

    from prefect import get_client

    try:
        client = get_client(sync_client=True)
    except ValueError as error:  # such as a proxy of a kind that httpx does not know
        return f"cannot make a client for Prefect ({error}); correct that variable"
    with client:
        if not (failure := client.api_healthcheck()):
            return None
    url = client.api_url.copy_with(userinfo=b"")
    if getproxies().keys() & {url.scheme, "all"} and not proxy_bypass(url.host):
        return f"no Prefect server answers at {url} through the proxy ({failure}); add {url.host} to no_proxy"
    return f"no Prefect server answers at {url} ({failure}); start it, or unset PREFECT_API_URL"


def launch(make_job: Callable[[], "Job"], untracked: bool) -> "Run":
    """Run a job to its end, close it, and print what it found. It is made while Prefect's server loads."""
    return launch_all((make() for make in [make_job]), untracked)[0]


def launch_all(jobs: Iterable["Job"], untracked: bool) -> list["Run"]:
    """The same for several jobs in turn, which share one Prefect server."""
    with _interruptible(), ExitStack() as cleanup:
        api = None if untracked else _PrefectApi(cleanup)
        return [_launch(job, api) for job in jobs]


def _launch(job: "Job", api: _PrefectApi | None) -> "Run":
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
