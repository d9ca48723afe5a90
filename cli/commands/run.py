"""``distimator run``"""

import argparse
import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distimator.core import InputError

from ..alarm_hook import AlarmHook
from ..flag_names import complain, data_with_flags, with_flags
from ..options.common import (
    add_apparatus,
    add_bound,
    add_circuit,
    add_circuits,
    add_define,
    add_details,
    add_json,
    add_steady_over,
    add_trials,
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
    from distimator.acquisition import Recorder
    from distimator.estimator import Catalogue

_DEMO_TRIPLETS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The usual options come first, in the order in which a run needs them."""
    parser.usage = (
        "%(prog)s (--simulate | --station FILE | --alice ADDR --bob ADDR | --replay FILE) [options]"
    )
    parser.epilog = "Try: distimator run --simulate --trials 20000 --out first.h5"
    _add_source(parser.add_argument_group("where the trials come from"))
    _add_stop(parser.add_argument_group("when to stop, if not at Ctrl-C"))
    _add_output(parser.add_argument_group("what to keep, show and tell"))
    experiment = parser.add_argument_group("your experiment")
    add_apparatus(experiment)
    add_circuit(experiment)
    add_circuits(experiment)
    add_define(experiment)
    bound = parser.add_argument_group("the estimate (the defaults suit most runs)")
    add_bound(bound)
    add_steady_over(bound)
    _add_link(parser.add_argument_group("nodes, pairing and disk (rarely needed)"))
    add_simulation(parser)


def _add_source(group: argparse._ArgumentGroup) -> None:
    choice = group.add_mutually_exclusive_group(required=True)
    choice.add_argument("--simulate", action="store_true", help="start two simulated nodes")
    choice.add_argument(
        "--station", metavar="FILE", help="load both detectors from a QCoDeS station file"
    )
    choice.add_argument("--replay", metavar="FILE", help="play an earlier run's rows again")
    choice.add_argument(
        "--alice", metavar="ADDR", help="Alice's node, such as tcp://127.0.0.1:5555; needs --bob"
    )
    group.add_argument("--bob", metavar="ADDR", help="Bob's node, in the same form")


def _add_stop(group: argparse._ArgumentGroup) -> None:
    add_trials(group, "after this many trials")
    group.add_argument("--duration", type=float, metavar="S", help="after this many seconds")
    group.add_argument(
        "--precision",
        type=float,
        metavar="EPS",
        help="once the state is known to within this trace distance",
    )
    group.add_argument(
        "--fidelity",
        type=float,
        metavar="F",
        help="once the fidelity is shown to be at least F, or below it",
    )


def _add_output(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--out", metavar="FILE", help="the run file; by default, a new timestamped name"
    )
    group.add_argument("--resume", action="store_true", help="carry on in the file given by --out")
    group.add_argument(
        "--note",
        action="append",
        default=[],
        metavar="TEXT",
        help="store a note in the run file; may be repeated",
    )
    group.add_argument("--monitor", action="store_true", help="also serve the live page")
    group.add_argument(
        "--port",
        type=int,
        default=0,
        metavar="N",
        help="the port of the live page and its /metrics; by default a free one",
    )
    group.add_argument(
        "--on-alarm",
        metavar="COMMAND",
        help="run this shell command at every alarm, recovery and end, with the event as JSON on "
        "its standard input",
    )
    add_details(group)
    add_json(group)


def _add_link(group: argparse._ArgumentGroup) -> None:
    add_connection(group, timeout_s=10.0)
    group.add_argument(
        "--from-now", action="store_true", help="skip the rows that the nodes took before the run"
    )
    group.add_argument(
        "--pair-by",
        choices=("id", "time"),
        help="match the nodes' rows by their trial ids, or by their times (id)",
    )
    group.add_argument(
        "--window-ps",
        type=whole_number,
        metavar="N",
        help="with --pair-by time, how far apart two partners' times may be, in picoseconds",
    )
    group.add_argument(
        "--reorder-window",
        type=whole_number,
        metavar="IDS",
        help="how many ids late a row may come, and still find its partner (1024)",
    )
    group.add_argument(
        "--silent-after",
        type=non_negative,
        default=10.0,
        metavar="S",
        help="raise an alarm when a node has sent no row for this many seconds (10)",
    )
    group.add_argument(
        "--min-free-mb",
        type=non_negative,
        default=64,
        metavar="MB",
        help="stop, so that the run can be resumed, when less disk than this is free (64)",
    )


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
        from distimator.monitor import describe

        from ..options.sources import open_channel

        channel, defaults = open_channel(options, held)
        on_event = _hook(options, held) if options.on_alarm else None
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
            on_event=on_event,
            silent_after_s=options.silent_after,
            min_free_mb=options.min_free_mb,
        )
        held.enter_context(recorder)
        with on_stop(recorder.request_stop):
            if reason := starting.finish():
                recorder.request_stop(reason)
            if options.monitor:
                held.enter_context(page_beside(recorder.path, options.port, stay=_is_demo(options)))
            _watch(recorder, options)
            recorder.wait()
            result = recorder.stop()
    failure = result.origin.failure
    return Output(
        text=describe(result, details=options.details),
        data=result.to_dict(),
        errors=[failure] if failure else [],
        code=FAILURE if failure else 0,
    )


def _hook(
    options: argparse.Namespace, held: contextlib.ExitStack
) -> Callable[[dict[str, Any]], None]:
    hook = held.enter_context(AlarmHook(options.on_alarm, lambda text: _warn(text, options)))
    return lambda event: hook.send(data_with_flags(event, options))


def _watch(recorder: "Recorder", options: argparse.Namespace) -> None:
    from distimator.monitor import watch_in_terminal

    try:
        watch_in_terminal(
            recorder.path,
            wait=recorder.wait,
            progress=lambda: recorder.progress,
            estimate=recorder.estimate,
            reword=lambda text: with_flags(text, options),
            details=options.details,
        )
    except Exception as error:  # A fault in the view must not end a night's run.
        _warn(f"the live view failed, and the run goes on: {error!r}", options)


def _warn(message: str, options: argparse.Namespace) -> None:
    with contextlib.suppress(OSError):  # The terminal may have gone.
        complain("warning", message, options)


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
