"""``distimator node``"""

import argparse
import json
import math
import sys
import zlib
from typing import TYPE_CHECKING

from distimator.core import SIDES, InputError

from ..options.common import add_apparatus, add_circuit, add_circuits, add_define, non_negative
from ..options.simulation import (
    DEMO_RATE,
    add_simulation,
    fault_settings,
    refuse_without_simulate,
    source_settings,
)
from ..output import Output
from ..signals import on_stop_signal

if TYPE_CHECKING:
    from distimator.drivers import Detector


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("--station", metavar="FILE", help="a QCoDeS station file")
    choice.add_argument("--simulate", action="store_true", help="a simulated detector, with --side")
    choice.add_argument("--replay", metavar="FILE", help="one side of an earlier run, with --side")
    parser.add_argument("--instrument", metavar="NAME", help="if the station has several detectors")
    parser.add_argument("--side", choices=SIDES, help="so that swapped addresses are caught")
    parser.add_argument("--bind", metavar="ADDR", help="tcp://127.0.0.1:5555, or 5556 for bob")
    parser.add_argument("--key", metavar="FILE", help="this node's secret key")
    parser.add_argument(
        "--allow", action="append", default=[], metavar="FILE", help="a recorder's public key"
    )
    parser.add_argument("--insecure", action="store_true", help="listen on a network without keys")
    parser.add_argument("--spool", metavar="FILE", help="by default, one in the working folder")
    parser.add_argument(
        "--spool-mb",
        type=non_negative,
        default=math.inf,
        metavar="MB",
        help="past this, rows are lost",
    )
    parser.add_argument(
        "--min-free-mb", type=non_negative, default=64, metavar="MB", help="of disk (64)"
    )
    parser.add_argument(
        "--json", action="store_true", help="print the address as JSON, once listening"
    )
    add_circuit(parser)
    add_define(parser)
    add_apparatus(parser)
    add_simulation(parser)
    add_circuits(parser)


def execute(options: argparse.Namespace) -> Output:
    refuse_without_simulate(options, "circuits")
    if not options.station and not options.side:
        raise InputError("say which node this is, with --side alice or --side bob")
    from distimator.acquisition import Node
    from distimator.monitor import printable

    from ..options.stations import close_instruments

    try:
        detector = _detector(options)
        bind = options.bind or f"tcp://127.0.0.1:{5556 if detector.name == 'bob' else 5555}"
        # The same command finds the same spool, and a simulation of something else does not.
        tag = zlib.crc32(repr((bind, detector.metadata.get("simulation"))).encode())
        spool = options.spool or f"{detector.name}{f'-{tag:08x}' * detector.simulated}.spool"
        node = Node(
            detector,
            spool,
            bind=bind,
            key=options.key,
            allow=options.allow,
            insecure=options.insecure,
            spool_mb=options.spool_mb,
            min_free_mb=options.min_free_mb,
            side=options.side,
            circuit=options.circuit,
            define=options.define,
        )
        with on_stop_signal(lambda _: node.stop()):
            kind = "SIMULATED" if detector.simulated else "HARDWARE"
            line = f"{kind} node {detector.name} listens on {node.address}, and spools to {spool}"
            print(printable(line), file=sys.stderr, flush=True)
            if options.json:
                print(
                    json.dumps({"address": node.address, "spool": spool}),
                    file=sys.__stdout__,
                    flush=True,
                )
            node.serve()
    finally:
        close_instruments()
    return Output()


def _detector(options: argparse.Namespace) -> "Detector":
    from distimator.sim_backend import ReplayDetector, SimulatedDetector

    from ..options.stations import one_detector

    if options.station:
        return one_detector(options.station, options.instrument, options.define)
    if options.replay:
        return ReplayDetector(options.side, options.replay, speed=options.speed)
    return SimulatedDetector(
        options.side,
        source=source_settings(options, 0),
        rate=DEMO_RATE if options.rate is None else options.rate,
        faults=fault_settings(options).get(options.side),
    )
