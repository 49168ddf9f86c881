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
from bregflow.errors import InputError, RunError
from bregflow_flows import prefect_server, supervisor
from bregflow_flows.launch import api_failure
from bregflow_flows.schedules.timetable import Deployment
from bregflow_flows.stack.services import SERVING

_UNAUTHORIZED = 401


@contextmanager
def _server(port: int | None) -> Iterator[None]:
    """The configured server, or else one that lasts as long as this process."""
    if get_current_settings().api.url:
        if port is not None:
            raise InputError(
                "--port is for a server that serve starts, but PREFECT_API_URL or your Prefect profile "
                "names one; unset that, or leave --port out"
            )
        yield
        return
    port = prefect_server.free_port(port, preferred=prefect_server.USUAL_PORT if port is None else 0)
    with supervisor.attached(prefect_server.service("serve", port)) as server:
        server.proceed()
        address = server.await_ready()
        print(f"Started a Prefect server at {address}, since PREFECT_API_URL names none.", flush=True)
        os.environ["PREFECT_API_URL"] = f"{address}/api"
        with temporary_settings({PREFECT_API_URL: f"{address}/api"}):
            yield


def _require_access() -> None:
    if failure := api_failure():
        raise RunError(failure)
    with get_client(sync_client=True) as client:
        try:
            client.read_flows(limit=1)
        except PrefectHTTPStatusError as error:
            address, status = client.api_url.copy_with(userinfo=b""), error.response.status_code
            remedy = "set PREFECT_API_AUTH_STRING" if status == _UNAUTHORIZED else "check PREFECT_API_URL"
            raise RunError(
                f"the Prefect server at {address} answers with status {status}; {remedy}"
            ) from None


async def _register(runner: Runner, entry: Deployment) -> None:
    # No concurrency limit: Prefect never frees a slot that was taken when its server died. Leases do it.
    deployment = await entry.served.flow.ato_deployment(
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


async def _run(entries: Sequence[Deployment]) -> None:
    runner = Runner(name="bregflow")
    for entry in entries:
        await _register(runner, entry)
    print(SERVING, flush=True)
    await runner.start()


def serve(entries: Sequence[Deployment], port: int | None = None) -> None:
    """Serve until Ctrl-C or SIGTERM. The schedules are then paused, so that missed runs do not pile up."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), _server(port):
        _require_access()
        asyncio.run(_run(entries))
