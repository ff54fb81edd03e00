"""A local worker's first steps. This module imports little, so that they come at once."""

import os
import signal
import sys
import threading
import time
from contextlib import suppress

from abm.importing import import_for_good
from abm.results.scratch import remove_abandoned_folders


def prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent process, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_after, args=(parent,), daemon=True).start()
    import_for_good("abm.montecarlo.batch")  # while the parent is still busy


def _leave_after(parent: int) -> None:
    if sys.platform == "win32":  # a launcher stands between the two, and `getppid` never changes
        import _winapi

        with suppress(OSError):  # it has gone already
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(0.2)
    with suppress(Exception):  # nothing may keep an orphan alive
        remove_abandoned_folders()
    os._exit(1)
