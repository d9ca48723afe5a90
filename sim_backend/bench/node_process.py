"""One node of a bench. It reads its settings from standard input, and ends when that closes."""

import contextlib
import json
import os
import shutil
import signal
import sys
import threading
import traceback
from pathlib import Path

_STOP_S = 2.0


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    settings = json.loads(sys.stdin.readline() or "null") or sys.exit()

    from distimator.acquisition import Node
    from distimator.core import InputError
    from distimator.storage import NodePosition

    from ..simulator.detector import SimulatedDetector

    def end_with_parent() -> None:
        sys.stdin.read()
        try:
            node.stop()
            stopped.wait(_STOP_S)  # Windows cannot delete a spool that is open
        finally:
            shutil.rmtree(settings["folder"], ignore_errors=True)
            os._exit(0)  # its rows can be made again, so there is nothing to save

    try:
        detector = SimulatedDetector(settings["side"], **settings["detector"])
        spool = Path(settings["folder"], "node.spool")
        node = Node(detector, spool, position=NodePosition(**settings["position"]))
    except (InputError, TypeError, OSError) as error:  # a misspelt setting is a TypeError
        print(json.dumps({"error": str(error)}), flush=True)
        os._exit(2)
    # Only now: on Windows, loading a library deadlocks while a thread reads standard input.
    stopped = threading.Event()
    threading.Thread(target=end_with_parent).start()
    with contextlib.suppress(OSError):  # the parent may be gone already
        print(json.dumps({"address": node.address}), flush=True)
    try:
        node.serve()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    stopped.set()


if __name__ == "__main__":
    main()
