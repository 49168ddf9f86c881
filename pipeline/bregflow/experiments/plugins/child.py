"""The process in which plug-ins run. It is started as a script, and answers pickled calls until they end."""

import ctypes
import os
import pickle
import signal
import sys
import threading
import time

_PR_SET_PDEATHSIG = 1
_WATCH_SECONDS = 1.0


def _end_with(parent: int) -> None:
    """Never outlive a worker that is killed. Only Linux can promise that while native code holds the GIL."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def serve() -> None:
    _end_with(os.getppid())
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a plug-in reads or prints must not touch the calls and replies.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.path[:] = pickle.load(calls)
    while calls.peek(1):
        function, arguments = pickle.load(calls)
        try:
            reply = pickle.dumps((function(*arguments), ""))
        except BaseException as error:
            reply = pickle.dumps((None, f"{type(error).__name__}: {error}"))
        sys.stdout.flush()
        replies.write(reply)
        replies.flush()


if __name__ == "__main__":
    serve()
