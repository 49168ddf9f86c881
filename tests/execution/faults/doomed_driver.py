"""Run SPEC on each STORE=MOMENT, in a process that gets SIGKILL at that moment.

A moment is a share of the time that a run takes, or PATTERN:N for halfway through the Nth key that matches.
"""

import json
import os
import re
import signal
import sys
import time
from pathlib import Path

import bregflow
from bregflow.experiments.search import segments
from bregflow.store.folder import Folder


def die_at(pattern, count):
    drafted = Folder._drafted

    def draft_or_die(folder, key, content):
        nonlocal count
        count -= bool(re.fullmatch(pattern, key))
        if not count:
            with drafted(folder, key, content[: len(content) // 2]):
                os.kill(os.getpid(), signal.SIGKILL)
        return drafted(folder, key, content)

    Folder._drafted = draft_or_die


if __name__ == "__main__":
    spec, segments._SHORTEST_BLOCK = json.loads(sys.argv[1]), 0
    # Forking after a whole run saves importing and loading the kernels each time.
    for attempt in ("cold", "warm"):
        start = time.monotonic()
        bregflow.run(spec, Path(attempt), workers=0)
    seconds = time.monotonic() - start
    for store, moment in (argument.split("=") for argument in sys.argv[2:]):
        pattern, _, number = moment.rpartition(":")
        if (child := os.fork()) == 0:
            if pattern:
                die_at(pattern, int(number))
            bregflow.run(spec, store, workers=0)
            os._exit(0)
        if not pattern:
            time.sleep(float(number) * seconds)
            os.kill(child, signal.SIGKILL)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
