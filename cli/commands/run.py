"""``distimator run``"""

import argparse
import contextlib
import functools
from pathlib import Path
from typing import TYPE_CHECKING

from distimator.core import InputError

from ..flag_names import with_flags
from ..options.common import (
    add_circuit,
    add_circuits,
    add_define,
    add_estimation,
    add_json,
    add_steady_over,
    non_negative,
    read_noise,
    whole_number,
)
from ..options.nodes import add_connection
from ..options.simulation import add_simulation, refuse_without_simulate
from ..output import FAILURE, Output
from ..page_process import page_beside
from ..signals import Starting, on_stop_signal

if TYPE_CHECKING:
    from distimator.estimator import Catalogue

_DEMO_TRIPLETS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_argument_group("where the trials come from")
    choice = source.add_mutually_exclusive_group(required=True)
    choice.add_argument("--simulate", action="store_true", help="two simulated node processes")
    choice.add_argument("--station", metavar="FILE", help="a QCoDeS station file")
    choice.add_argument("--replay", metavar="FILE", help="an earlier run")
    choice.add_argument("--alice", metavar="ADDR", help="Alice's node, with --bob")
    source.add_argument("--bob", metavar="ADDR", help="Bob's node")
    add_connection(source, timeout_s=10.0)
    source.add_argument("--from-now", action="store_true", help="skip rows spooled before the run")
    source.add_argument("--pair-by", choices=("id", "time"))
    source.add_argument("--window-ps", type=whole_number, metavar="N", help="for pairing by time")
    source.add_argument("--reorder-window", type=whole_number, metavar="IDS")
    add_circuit(source)
    add_circuits(source)
    add_define(source)
    stop = parser.add_argument_group("when to stop, if not at Ctrl-C")
    stop.add_argument("--triplets", "--trials", type=whole_number, metavar="N")
    stop.add_argument("--duration", type=float, metavar="S")
    stop.add_argument("--precision", type=float, metavar="EPS", help="on the trace distance")
    stop.add_argument("--fidelity", type=float, metavar="F", help="once shown to be met or missed")
    stop.add_argument(
        "--min-free-mb", type=non_negative, default=64, metavar="MB", help="of disk (64)"
    )
    parser.add_argument("--out", metavar="FILE", help="by default, a new timestamped name")
    parser.add_argument("--resume", action="store_true", help="carry on in the file given by --out")
    parser.add_argument("--note", action="append", default=[], metavar="TEXT")
    parser.add_argument(
        "--silent-after", type=non_negative, default=10.0, metavar="S", help="for the alarm (10)"
    )
    parser.add_argument("--monitor", action="store_true", help="also serve the live page")
    parser.add_argument(
        "--port", type=int, default=0, help="of the live page; by default a free one"
    )
    add_estimation(parser)
    add_steady_over(parser)
    add_json(parser)
    add_simulation(parser)


def execute(options: argparse.Namespace) -> Output:
    # A lab's run outlives its terminal. Made-up data are not worth a process that nobody sees.
    on_stop = functools.partial(
        on_stop_signal, hangup_stops=bool(options.simulate or options.replay)
    )
    starting = Starting()
    with on_stop(starting.interrupt), contextlib.ExitStack() as held:
        held.callback(starting.finish)
        _check(options)
        if options.simulate:
            options.define = _simulated_circuits(options)
        from distimator.acquisition import Recorder
        from distimator.monitor import describe, watch_in_terminal

        from ..options.sources import open_channel

        channel, defaults = open_channel(options, held)
        recorder = Recorder(
            channel,
            options.out,
            triplets=_DEMO_TRIPLETS if _is_demo(options) else options.triplets,
            duration_s=options.duration,
            precision=options.precision,
            fidelity=options.fidelity,
            method=options.method,
            delta=0.01 if options.delta is None else options.delta,
            noise=read_noise(options.noise) or defaults.get("noise"),
            target=options.target or defaults.get("target", "phi+"),
            steady_over=options.steady_over or defaults.get("steady_over"),
            predict=options.predict,
            circuit=options.circuit,
            circuits=None if options.simulate else options.circuits or defaults.get("circuits"),
            define=options.define,
            resume=options.resume,
            from_now=options.from_now,
            notes=options.note,
            silent_after_s=options.silent_after,
            min_free_mb=options.min_free_mb,
        )
        held.enter_context(recorder)
        with on_stop(recorder.request_stop):
            if reason := starting.finish():
                recorder.request_stop(reason)
            if options.monitor:
                held.enter_context(page_beside(recorder.path, options.port, stay=_is_demo(options)))
            watch_in_terminal(
                recorder.path,
                wait=recorder.wait,
                progress=lambda: recorder.progress,
                estimate=recorder.estimate,
                reword=lambda text: with_flags(text, options),
            )
            recorder.wait()
            result = recorder.stop()
    failure = result.origin.failure
    return Output(
        text=describe(result),
        data=result.to_dict(),
        errors=[failure] if failure else [],
        code=FAILURE if failure else 0,
    )


def _is_demo(options: argparse.Namespace) -> bool:
    given = (options.triplets, options.duration, options.precision, options.fidelity, options.rate)
    return bool(options.simulate) and all(each is None for each in given)


def _check(options: argparse.Namespace) -> None:
    """Refuse what is plainly wrong before the seconds that starting takes."""
    from distimator.estimator import Catalogue, StopRule

    refuse_without_simulate(options)
    if bool(options.alice) != bool(options.bob):
        raise InputError("--alice and --bob go together")
    if options.resume and not options.out:
        raise InputError("--resume needs --out, the file to carry on in")
    if options.out and not options.resume and Path(options.out).exists():
        raise FileExistsError(f"{options.out} already exists; choose another name, or use --resume")
    StopRule(duration_s=options.duration, precision=options.precision, fidelity=options.fidelity)
    Catalogue.of(options.define)
    read_noise(options.noise)


def _simulated_circuits(options: argparse.Namespace) -> "Catalogue":
    """Return the simulator's circuits, and check their names. Other sources declare their own."""
    from distimator.estimator import Catalogue, Settings
    from distimator.storage import RunFile

    catalogue = Catalogue.of(options.define)
    if options.resume:
        catalogue = RunFile(options.out).catalogue.joined(catalogue)
    if options.circuit is not None:
        catalogue.named(options.circuit)
    Settings.of(
        circuits=options.circuits,
        predict=options.predict,
        noise=read_noise(options.noise),
        define=catalogue,
    )
    return catalogue
