"""The optional libraries that start clusters: importing them, and explaining what they raise."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from bregflow.errors import InputError, RunError
from bregflow.store.secrets import redact


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"this cluster needs an extra: pip install 'bregflow[{extra}]' ({error})") from None


@contextmanager
def starting(cluster_type: str) -> Iterator[None]:
    """Turn a library's failure to start a cluster into an error of ours, with no secret in it."""
    try:
        yield
    except Exception as error:
        # dask-jobqueue goes on to list every option, and a job's prologue may set secrets.
        cause = redact(str(error).partition(" Very likely")[0])
        failure = InputError if isinstance(error, TypeError | ValueError) else RunError
        raise failure(f"cannot start the {cluster_type} of the cluster file: {cause}") from None
