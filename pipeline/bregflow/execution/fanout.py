from typing import Any

from bregflow.execution.cluster.connection import Connection


def _call(call: Any) -> None:
    call[1][0]()


def completed(client: Any, calls: Any) -> Any:
    return Connection(client).map(_call, calls, (), ordered=False)
