"""A cluster that Dask's operator for Kubernetes starts for one run."""

import asyncio
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bregflow.execution.cluster.connection import wait_for
from bregflow.execution.cluster.extras import import_extra, starting
from bregflow.store.secrets import redact

# The operator removes a cluster that is idle for this long, so a killed driver does not leave one behind.
_IDLE_SECONDS = 900
# The longest wait for Kubernetes' API, where the answer only serves a message or a clean-up.
_ANSWER_SECONDS = 30


def _cluster_spec(operator: Any, given: dict[str, Any]) -> Any:
    """The operator's own spec calls `dask-worker` and `dask-scheduler`, which Dask no longer installs."""
    options = {
        "name": f"bregflow-{uuid.uuid4().hex[:8]}",
        "n_workers": 1,
        "resources": {},
        "env": {},
        "worker_command": "dask worker --nthreads 1",
        "idle_timeout": _IDLE_SECONDS,
    }
    options |= {key: given[key] for key in (*options, "image", "scheduler_service_type") if key in given}
    spec = operator.make_cluster_spec(**options)
    arguments = spec["spec"]["scheduler"]["spec"]["containers"][0]["args"]
    if arguments[0] == "dask-scheduler":
        arguments[:1] = "dask", "scheduler"
    return spec


def _describe_pod(pod: dict[str, Any]) -> str:
    """Such as "pod x is Pending: ImagePullBackOff: Back-off pulling image"."""
    status = pod.get("status", {})
    states = [state for one in status.get("containerStatuses", ()) for state in one["state"].values()]
    states += [condition for condition in status.get("conditions", ()) if condition["status"] == "False"]
    reasons = [state[key] for state in states[:1] for key in ("reason", "message") if key in state]
    return ": ".join([f"pod {pod['metadata']['name']} is {status.get('phase', 'Pending')}", *reasons])


@contextmanager
def kubernetes_cluster(given: dict[str, Any], wait: float) -> Iterator[Any]:
    """The cluster of a file's `[kubernetes]`, once its scheduler answers. It is deleted after the block."""
    operator = import_extra("dask_kubernetes.operator", "kubernetes")
    api = import_extra("kr8s.asyncio", "kubernetes")

    class Cluster(operator.KubeCluster):  # type: ignore[misc, name-defined]
        async def _start(self) -> None:
            # KubeCluster's constructor would wait here, with no limit, for the scheduler's pod to run.
            self.started = asyncio.ensure_future(super()._start())

        async def _pods(self) -> list[dict[str, Any]]:
            selector = f"dask.org/cluster-name={self.name}"
            return [
                pod.raw async for pod in api.get("pods", namespace=self.namespace, label_selector=selector)
            ]

        def reason(self) -> str:
            """The state of the scheduler's pod until the cluster has started, and then of a worker's."""
            try:
                pods = self.sync(self._pods, callback_timeout=_ANSWER_SECONDS)
            except Exception as error:
                return redact(f" (its pods cannot be listed: {error!r})")
            role = "worker" if self.started.done() else "scheduler"
            pods = [pod for pod in pods if pod["metadata"]["labels"].get("dask.org/component") == role]
            none = f"no {role} pod was made; is a quota or a policy in the way?"
            return f" ({_describe_pod(pods[0]) if pods else none})"

    with starting("KubeCluster"):
        spec = given.get("custom_cluster_spec") or _cluster_spec(operator, given)
        cluster = Cluster(**{"quiet": True, **given, "custom_cluster_spec": spec})
    try:
        wait_for("scheduler", cluster.started.done, wait, cluster.reason)
        with starting("KubeCluster"):
            cluster.started.result()
    except BaseException:
        cluster.loop.add_callback(cluster.started.cancel)
        with suppress(Exception):  # which would hide why it did not start
            cluster.close(_ANSWER_SECONDS)
        raise
    with cluster:
        yield cluster
