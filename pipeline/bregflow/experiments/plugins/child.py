"""The process in which plug-ins run. It is started as a script, and answers pickled calls until they end."""

import ctypes
import errno
import os
import pickle
import signal
import sys
import threading
import time

_PR_SET_PDEATHSIG = 1
_WATCH_SECONDS = 1.0
# No memory, disk, quota or file handles, or a failing device: the machine's fault, and not the plug-in's.
_MACHINE_FAULTS = (errno.ENOMEM, errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE, errno.EIO)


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
    """A reply is (value, error, whether the machine is at fault). Before it may come pauses of the clock."""
    _end_with(os.getppid())
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a plug-in reads or prints must not touch the calls and replies.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.path[:] = pickle.load(calls)
    from bregflow.experiments.plugins.sources import ignore_bytecode
    from bregflow.experiments.trials.clock import CLOCK

    def send(message: object) -> None:
        sys.stdout.flush()
        replies.write(pickle.dumps(message))
        replies.flush()

    ignore_bytecode()
    # A process that a plug-in forks has the same pipe, and must keep off it.
    own = os.getpid()
    CLOCK.on_pause = lambda paused: send(paused) if os.getpid() == own else None
    while calls.peek(1):
        try:
            function, arguments = pickle.load(calls)
            send((function(*arguments), "", False))
        except BaseException as error:
            code = error.errno if isinstance(error, OSError) else None
            machine = isinstance(error, MemoryError) or code in _MACHINE_FAULTS
            send((None, f"{type(error).__name__}: {error}", machine))
            if machine:  # part of the call may be unread
                return


if __name__ == "__main__":
    serve()
