"""``distimator plan``"""

import argparse
import contextlib
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from distimator.core import METHODS, InputError, checks

from ..options.common import add_define, add_json, listed, read_noise
from ..options.rounds import add_rounds, rounds_from, wants_rounds
from ..output import WRONG_INPUT, Output

if TYPE_CHECKING:
    from distimator.estimator import Catalogue, Noise

_OURS = ("exact", "anytime")
_ALTERNATIVES = ("tomography", "three-protocol")
_FAMILIES = ("double-zx", "single", "direct")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--q",
        type=listed(float, 4),
        required=True,
        metavar="W,W,W,W",
        help="the state that you expect",
    )
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument(
        "--precision", type=float, metavar="EPS", help="the trace distance to certify"
    )
    goal.add_argument(
        "--x-errors", type=listed(float, 3), metavar="E1,E2,E3", help="the paper's three errors"
    )
    parser.add_argument(
        "--delta", type=float, default=0.01, help="the chance that a bound fails (0.01)"
    )
    parser.add_argument(
        "--method", choices=(*METHODS, *_ALTERNATIVES), help="by default, all that apply"
    )
    parser.add_argument(
        "--circuits", metavar="MIX", help="such as double-zx:9,direct:1; by default double-zx"
    )
    add_define(parser)
    parser.add_argument(
        "--open-ended",
        action="store_true",
        help="plan method anytime for a run that is not told its precision",
    )
    parser.add_argument(
        "--undeclared",
        dest="declared",
        action="store_false",
        help="plan method anytime for a run that does not declare its mix with --circuits",
    )
    parser.add_argument("--noise", metavar="FILE", help="the apparatus's noise, as YAML or JSON")
    parser.add_argument("--rate", type=float, metavar="R", help="trials a second, to give the time")
    add_rounds(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    from distimator.estimator import Catalogue, circuit_shares, mix_lacks

    if options.rate is not None:
        checks.positive("rate", options.rate, "trials a second")
    noise, catalogue = read_noise(options.noise), Catalogue.of(options.define)
    names = list(circuit_shares(options.circuits, catalogue)) if options.circuits else []
    lacking = mix_lacks([catalogue.named(name) for name in names], catalogue) if names else None
    output, has_goal = Output(), options.precision is not None or bool(options.x_errors)
    if lacking and has_goal:
        output = Output(data={"error": lacking}, errors=[lacking], code=WRONG_INPUT)
    elif lacking:
        output = Output(text=f"For {options.circuits}: {lacking}")
    elif has_goal:
        output = _costs(options, noise, catalogue)
    if names or catalogue.own:
        output += _each_circuit(options, noise, catalogue, names)
    if wants_rounds(options):
        output += rounds_from(options.q, noise, options)
    if not output.text:
        raise InputError(
            "say what to plan for, with --precision, --x-errors, --rounds or --distil-to"
        )
    return output


def _each_circuit(
    options: argparse.Namespace, noise: "Noise | None", catalogue: "Catalogue", names: list[str]
) -> Output:
    """Describe the mix's distillations, and the lab's other circuits that the noise covers."""
    from distimator.estimator import forecast, plan
    from distimator.monitor import describe_forecasts

    in_mix = {catalogue.named(name).base for name in names}
    forecasts, costs = [], {}
    for circuit in sorted({*(each for each in in_mix if each.pairs > 1), *catalogue.own}):
        try:
            forecasts.append(forecast(circuit, options.q, noise, catalogue))
        except InputError:
            if circuit in in_mix:
                raise
            continue
        with contextlib.suppress(InputError):  # It fixes too little, or the goal is out of reach.
            costs[circuit.name] = plan(
                options.q,
                precision=options.precision,
                method=options.method if options.method in _OURS else "exact",
                delta=options.delta,
                noise=noise,
                circuits=circuit.name,
                open_ended=options.open_ended,
                define=catalogue,
            ).pairs
    rows = [{**asdict(each), "pairs": costs.get(each.circuit)} for each in forecasts]
    text = describe_forecasts(forecasts, costs) if forecasts else ""
    return Output(text=text, data={"each_circuit": rows})


def _costs(options: argparse.Namespace, noise: "Noise | None", catalogue: "Catalogue") -> Output:
    """Plan each method. The first must succeed, and its figures head the JSON."""
    from distimator.estimator import circuit_shares, pairs_of, plan

    mix = options.circuits or "double-zx"

    def cost(method: str, circuits: str, *, needed: bool = False) -> dict[str, Any]:
        names = {"method": method, "circuits": circuits}
        try:
            found = plan(
                options.q,
                precision=options.precision,
                x_errors=options.x_errors,
                method=method,
                delta=options.delta,
                noise=noise,
                circuits=circuits,
                open_ended=options.open_ended,
                declared=options.declared,
                define=catalogue,
            )
        except InputError as error:
            if needed:
                raise
            return {**names, "error": str(error)}
        # The rate is that of this mix's trials, and sets that of the pairs.
        seconds = found.pairs / (options.rate * pairs_per_trial) if options.rate else None
        return {**names, "triplets": found.triplets, "pairs": found.pairs, "seconds": seconds}

    shares = circuit_shares(mix, catalogue)
    pairs_per_trial = pairs_of(shares, catalogue)
    published = ("paper", *_ALTERNATIVES) if shares.keys() == {"double-zx"} else ()
    methods = [options.method] if options.method else [*_OURS * (not options.x_errors), *published]
    costs = [cost(each, mix, needed=each == methods[0]) for each in methods or ["paper"]]
    first, families = costs[0], []
    if first["method"] in _OURS:
        families = [first if each == mix else cost(first["method"], each) for each in _FAMILIES]
    tables = [
        _table(f"For {mix}:", "method", [each for each in costs if each["method"] in _OURS]),
        _table(f"Each family, under the same bound ({first['method']}):", "circuits", families),
        _table(
            "The paper's own comparison, in which all three have Hoeffding's looser bound:",
            "method",
            [each for each in costs if each["method"] not in _OURS],
        ),
    ]
    planned = {
        name: [each for each in rows if "error" not in each]
        for name, rows in (("methods", costs), ("families", families))
    }
    text = "\n\n".join(filter(None, tables))
    return Output(text=text, data={**first, "delta": options.delta, **planned})


def _table(title: str, label: str, rows: list[dict[str, Any]]) -> str:
    from distimator.monitor import duration

    timed = any(row.get("seconds") for row in rows)
    lines = [title, f"{label:<15}{'trials':>15}{'pairs':>15}" + f"{'time':>14}" * timed]
    for row in rows:
        figures = row.get("error") or f"{row['triplets']:>15,}{row['pairs']:>15,}"
        time = f"{duration(row['seconds']):>14}" if row.get("seconds") else ""
        lines.append(f"{row[label]:<15}{figures}{time}")
    return "\n".join(lines) if rows else ""
