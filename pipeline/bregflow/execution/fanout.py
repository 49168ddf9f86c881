from typing import Any

from bregflow.execution.cluster.connection import Connection
from bregflow.execution.cluster.tasks import map_tasks


def _call(call: Any) -> None:
    call[1][0]()


def completed(client: Any, calls: Any) -> Any:
    return map_tasks(Connection(client), _call, calls, (), ordered=False)
