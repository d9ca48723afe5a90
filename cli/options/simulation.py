"""The simulator's options, for ``run`` and ``node``."""

import argparse
from typing import Any

from distimator.core import BELL_STATES, SIDES, InputError, read_settings

from .common import listed, non_negative, positive_whole_number, read_noise, whole_number

DEMO_RATE = 2000.0
_UNLOCKED_RAD = 10.0
# These reach the source as they are, under the same names.
_PLAIN_OPTIONS = (
    "single_click",
    "coherence",
    "heralds",
    "changes",
    "repeat_every",
    "phase_rad",
    "common_phase_rad",
    "wander_over",
)
_OWN_OPTIONS = (
    "q",
    "density_matrix",
    "seed",
    "rate",
    "source_state",
    "fault",
    "draws",
    "true_noise",
    *_PLAIN_OPTIONS,
)


def add_simulation(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the simulator, and replay")
    state = group.add_mutually_exclusive_group()
    state.add_argument(
        "--q",
        type=listed(float, 4),
        metavar="W,W,W,W",
        help="the source's four Bell weights, with the fidelity first (0.88,0.02,0.05,0.05)",
    )
    state.add_argument(
        "--density-matrix",
        metavar="FILE",
        help="make pairs in this 4×4 matrix, given as YAML or JSON",
    )
    state.add_argument(
        "--single-click",
        type=float,
        metavar="ALPHA",
        help="make psi+, but |00> with this chance; it needs --target psi+ or --heralds psi+,psi-",
    )
    group.add_argument(
        "--coherence",
        type=float,
        metavar="C",
        help="the coherence of a single-click pair, from 0 to 1 (1)",
    )
    group.add_argument(
        "--seed",
        type=whole_number,
        metavar="N",
        help="the same seed gives the same trials; by default a random one",
    )
    group.add_argument(
        "--rate",
        type=non_negative,
        metavar="R",
        help="trials a second, where 0 is flat out; run takes 2000, or 0 if a number of trials, a "
        "precision or a fidelity is to stop it",
    )
    group.add_argument(
        "--source-state",
        choices=BELL_STATES,
        help="the Bell state that it really makes (the target)",
    )
    group.add_argument(
        "--heralds",
        type=listed(str),
        metavar="STATES",
        help="herald each pair at random as one of these, such as psi+,psi-",
    )
    group.add_argument(
        "--change",
        dest="changes",
        type=_change,
        action="append",
        metavar="ID[:END]=W,W,W,W",
        help="step to other weights at a trial, or ramp to them by END",
    )
    group.add_argument(
        "--repeat-every",
        type=positive_whole_number,
        metavar="N",
        help="start the changes again after N trials",
    )
    group.add_argument(
        "--phase",
        dest="phase_rad",
        type=float,
        metavar="RAD",
        help="give every pair this phase, in radians (0)",
    )
    group.add_argument(
        "--common-phase",
        dest="common_phase_rad",
        type=non_negative,
        nargs="?",
        const=_UNLOCKED_RAD,
        metavar="RAD",
        help="the spread of a random phase that a trial's pairs share; alone, no lock at all",
    )
    group.add_argument(
        "--wander-over",
        type=positive_whole_number,
        metavar="N",
        help="let the phase glide to a new random angle every N trials",
    )
    group.add_argument(
        "--draw",
        dest="draws",
        type=_draw,
        action="append",
        metavar="NAME=KIND",
        help="a column of Alice's, or as bob_NAME of Bob's, with a random value for each trial: "
        "geometric:MEAN, exponential:MEAN or uniform:LOW:HIGH",
    )
    group.add_argument(
        "--true-noise", metavar="FILE", help="the simulated apparatus, if it is not as --noise says"
    )
    group.add_argument(
        "--fault",
        type=_fault,
        action="append",
        metavar="SIDE:NAME=VALUE",
        help="make a node misbehave, as in bob:drop=0.01: drop, duplicate or reorder with a "
        "chance; reset, slip, stall, stuck_z, stuck_x, stuck_m2 and so on, or stuck_kept at a "
        "trial; stall_s in seconds",
    )
    group.add_argument(
        "--speed",
        type=non_negative,
        default=1.0,
        metavar="X",
        help="the speed of --replay: 1 is the run's own pace, and 0 is flat out (1)",
    )


def refuse_without_simulate(options: argparse.Namespace, *also: str) -> None:
    for name in (*_OWN_OPTIONS, *also):
        if not options.simulate and getattr(options, name) is not None:
            raise InputError(f"`{name}` is for the simulator; add --simulate")


def source_settings(options: argparse.Namespace, default_seed: int) -> dict[str, Any]:
    """Return the checked arguments of the simulated source."""
    from distimator.estimator import Catalogue
    from distimator.sim_backend import DEFAULT_Q, Source

    noise = read_noise(options.true_noise or options.noise)
    made = None if options.density_matrix else options.target
    state = options.source_state or made or "phi+"
    is_single_click = options.single_click is not None
    if is_single_click and state == "phi+" and not options.heralds:
        raise InputError("a `single_click` source makes psi+; add --target psi+")
    settings = {
        "q": None if options.density_matrix or is_single_click else options.q or list(DEFAULT_Q),
        "density_matrix": options.density_matrix and read_settings(options.density_matrix),
        "state": state,
        **{name: getattr(options, name) for name in _PLAIN_OPTIONS},
        "circuits": options.circuits or getattr(options, "circuit", None),
        "define": Catalogue.of(options.define).to_dict() or None,
        "noise": noise and noise.to_dict(),
        "draws": _draws_by_name(options.draws) if options.draws else None,
        "seed": default_seed if options.seed is None else options.seed,
    }
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    Source(**given)
    return given


def fault_settings(options: argparse.Namespace) -> dict[str, dict[str, float]]:
    faults: dict[str, dict[str, float]] = {}
    for side, name, value in options.fault or ():
        faults.setdefault(side, {})[name] = value
    return faults


def _change(text: str) -> dict[str, Any]:
    when, _, weights = text.partition("=")
    ids = [whole_number(part) for part in when.split(":", 1)]
    return {**dict(zip(("start", "end"), ids, strict=False)), "q": listed(float, 4)(weights)}


def _draw(text: str) -> tuple[str, str]:
    name, _, kind = text.partition("=")
    if name and kind:
        return name, kind
    raise argparse.ArgumentTypeError(
        f"expected something like attempts=geometric:300, got {text!r}"
    )


def _draws_by_name(draws: list[tuple[str, str]]) -> dict[str, str]:
    by_name: dict[str, str] = {}
    for name, kind in draws:
        if name in by_name:
            raise InputError(f"`draws` names the column {name!r} twice")
        by_name[name] = kind
    return by_name


def _fault(text: str) -> tuple[str, str, float]:
    side, _, rest = text.partition(":")
    name, _, value = rest.partition("=")
    try:
        if side in SIDES:
            return side, name, float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected something like alice:drop=0.01, got {text!r}")
