"""How a local worker process sets itself up. It imports little, so that this is done before the engine loads."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress

from abm.core.garbage import collect_rarely

_LOOK_S = 0.2


def serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""

    def watch() -> None:
        _outlive(parent)
        os._exit(1)

    collect_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _outlive(parent: int) -> None:
    """Return once the process `parent`, which started this one, has ended."""
    if sys.platform == "win32":  # There, getppid goes on giving the id of a parent that has ended.
        import psutil

        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(_LOOK_S)
