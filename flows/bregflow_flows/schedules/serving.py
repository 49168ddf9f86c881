"""Registering a timetable's deployments, and running them as they fall due."""

import asyncio
import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from prefect import get_client
from prefect.exceptions import PrefectHTTPStatusError
from prefect.runner import Runner
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings
from prefect.types.entrypoint import EntrypointType

import bregflow
from bregflow.errors import RunError
from bregflow_flows.schedules.timetable import Entry
from bregflow_flows.stack.attached import attached_server
from bregflow_flows.stack.services import SERVING

_UNAUTHORIZED = 401


@contextmanager
def _server() -> Iterator[None]:
    """The configured server, or else one that lasts as long as this process."""
    settings = get_current_settings()
    if settings.api.url:
        yield
        return
    with attached_server(settings.home) as url, temporary_settings({PREFECT_API_URL: f"{url}/api"}):
        os.environ["PREFECT_API_URL"] = f"{url}/api"
        print(f"Started a Prefect server at {url}, since PREFECT_API_URL names none.", flush=True)
        yield


def _require_access() -> None:
    with get_client(sync_client=True) as client:
        address = client.api_url.copy_with(userinfo=b"")
        if error := client.api_healthcheck():
            raise RunError(
                f"no Prefect server answers at {address} ({error}); start it, or unset PREFECT_API_URL"
            )
        try:
            client.read_flows(limit=1)
        except PrefectHTTPStatusError as error:
            status = error.response.status_code
            remedy = "set PREFECT_API_AUTH_STRING" if status == _UNAUTHORIZED else "check PREFECT_API_URL"
            raise RunError(
                f"the Prefect server at {address} answers with status {status}; {remedy}"
            ) from None


async def _register(runner: Runner, entry: Entry) -> None:
    # No concurrency limit: Prefect never frees a slot that was taken when its server died. Leases do it.
    deployment = await entry.routine.flow.ato_deployment(
        entry.name,
        schedule=entry.schedule,
        parameters=entry.parameters,
        version=bregflow.__version__,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    # Set explicitly, these take the deployment back from the work pool of an earlier `prefect deploy`.
    deployment.work_pool_name = deployment.work_queue_name = None
    await runner.aadd_deployment(deployment)
    if inbox := entry.parameters.get("inbox"):
        Path(inbox).expanduser().mkdir(parents=True, exist_ok=True)


async def _run(entries: Sequence[Entry]) -> None:
    runner = Runner(name="bregflow")
    for entry in entries:
        await _register(runner, entry)
    print(SERVING, flush=True)
    await runner.start()


def serve(entries: Sequence[Entry]) -> None:
    """Serve until Ctrl-C or SIGTERM. The schedules are then paused, so that missed runs do not pile up."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), _server():
        _require_access()
        asyncio.run(_run(entries))
