"""``distimator check``"""

import argparse
from dataclasses import asdict

from distimator.core import InputError

from ..options.common import add_circuit, add_define, add_json
from ..output import FAILURE, Output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("file", nargs="?", metavar="FILE", help="a recording of the pattern")
    what.add_argument(
        "--station", metavar="FILE", help="test this station's detector; its rows are used up"
    )
    what.add_argument("--node", metavar="ADDR", help="test this node; it keeps its rows")
    parser.add_argument("--pattern", metavar="FILE", help="the pattern that was played")
    parser.add_argument("--instrument", metavar="NAME", help="if the station has several detectors")
    parser.add_argument("--key", metavar="FILE", help="the recorder's secret key")
    parser.add_argument("--node-key", metavar="FILE", help="the node's public key")
    parser.add_argument("--duration", type=float, default=5.0, metavar="S", help="to read for (5)")
    add_circuit(parser)
    add_define(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    if bool(options.file) != bool(options.pattern):
        raise InputError("a recording and --pattern go together")
    if options.file and options.circuit:
        raise InputError("--circuit is for a station or node; a recording holds its own circuits")
    from distimator.acquisition import RemoteDetector
    from distimator.estimator import Catalogue
    from distimator.monitor import printable
    from distimator.sim_backend import check_detector, check_recording

    from ..options.stations import one_detector

    catalogue = Catalogue.of(options.define)
    if options.file:
        findings = check_recording(options.file, options.pattern, define=catalogue)
    else:
        if options.station:
            detector = one_detector(options.station, options.instrument, catalogue)
        else:
            keys = {"key": options.key, "node_key": options.node_key}
            detector = RemoteDetector(
                "node", options.node, **keys, connect_timeout_s=options.duration
            )
        findings = check_detector(
            detector, duration_s=options.duration, circuit=options.circuit, define=catalogue
        )
    lines = [printable(f"FAIL {each.code}: {each.message}") for each in findings]
    return Output(
        text="\n".join(lines) or "PASS",
        data={"passed": not findings, "findings": [asdict(each) for each in findings]},
        code=FAILURE if findings else 0,
    )
