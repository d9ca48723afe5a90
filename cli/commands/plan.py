"""``distimator plan``"""

import argparse
import math
from dataclasses import asdict
from typing import Any

from distimator.core import InputError

from ..options.common import METHODS, add_json, add_rounds, listed, read_noise
from ..output import Output

_ALTERNATIVES = ("tomography", "three-protocol")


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
    parser.add_argument("--noise", metavar="FILE", help="the apparatus's noise, as YAML or JSON")
    parser.add_argument(
        "--rate", type=float, metavar="R", help="triplets a second, to give the time"
    )
    add_rounds(parser)
    add_json(parser)


def execute(options: argparse.Namespace) -> Output:
    from distimator.estimator import predict_rounds
    from distimator.monitor import describe_rounds

    if options.rate is not None and not 0 < options.rate < math.inf:
        raise InputError(
            f"--rate must be a positive number of triplets a second, got {options.rate}"
        )
    texts = []
    data: dict[str, Any] = {}
    if options.precision is not None or options.x_errors:
        text, data = _costs(options)
        texts.append(text)
    if options.rounds is not None or options.distil_to is not None:
        noise = read_noise(options.noise)
        rounds = predict_rounds(
            options.q, rounds=options.rounds, fidelity=options.distil_to, noise=noise
        )
        data["rounds"] = [{**asdict(each), "fidelity": each.fidelity} for each in rounds]
        texts.append(describe_rounds(rounds))
    if not texts:
        raise InputError(
            "say what to plan for, with --precision, --x-errors, --rounds or --distil-to"
        )
    return Output(text="\n\n".join(texts), data=data)


def _costs(options: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """Plan each method. The first must succeed, and its figures head the JSON."""
    from distimator.estimator import plan
    from distimator.monitor import duration

    methods = [*(["paper"] if options.x_errors else METHODS), *_ALTERNATIVES]
    noise = read_noise(options.noise)
    lines = [f"{'method':<15}{'triplets':>15}{'pairs':>15}" + f"{'time':>14}" * bool(options.rate)]
    costs: list[dict[str, Any]] = []
    for method in [options.method] if options.method else methods:
        try:
            cost = plan(
                options.q,
                precision=options.precision,
                x_errors=options.x_errors,
                method=method,
                delta=options.delta,
                noise=noise,
            )
        except ValueError as error:
            if not costs:
                raise
            lines.append(f"{method:<15}{error}")
            continue
        seconds = cost.triplets / options.rate if options.rate else None
        costs.append({**asdict(cost), "pairs": cost.pairs, "seconds": seconds})
        lines.append(
            f"{method:<15}{cost.triplets:>15,}{cost.pairs:>15,}"
            + (f"{duration(seconds):>14}" if seconds else "")
        )
    return "\n".join(lines), {**costs[0], "delta": options.delta, "methods": costs}
