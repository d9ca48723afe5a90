"""One node of a bench. It reads its settings from standard input, and ends when that closes."""

import json
import os
import shutil
import signal
import sys
import threading
from pathlib import Path


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    settings = json.loads(sys.stdin.readline() or "null") or sys.exit()

    def end_with_parent() -> None:
        sys.stdin.read()
        shutil.rmtree(settings["folder"], ignore_errors=True)
        os._exit(0)  # its rows can be made again, so there is nothing to save

    threading.Thread(target=end_with_parent, daemon=True).start()

    from distimator.acquisition import Node
    from distimator.storage import NodePosition

    from ..simulator.detector import SimulatedDetector

    try:
        detector = SimulatedDetector(settings["side"], **settings["detector"])
        spool = Path(settings["folder"], "node.spool")
        node = Node(detector, spool, position=NodePosition(**settings["position"]))
    except (ValueError, TypeError, OSError) as error:
        print(json.dumps({"error": str(error)}), flush=True)
        os._exit(2)
    print(json.dumps({"address": node.address}), flush=True)
    try:
        node.serve()
    except OSError:
        if spool.exists():
            raise


if __name__ == "__main__":
    main()
