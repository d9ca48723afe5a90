"""Finished results as plain text."""

from collections.abc import Iterable, Sequence

from distimator.estimator import DirectCheck, Estimate, Round
from distimator.storage import RunEstimate

from .. import words


def describe(result: RunEstimate) -> str:
    """Lay out one result in full."""
    origin = result.origin
    source = {True: "SIMULATED", False: "HARDWARE", None: "imported"}[origin.simulated]
    end = words.ending(origin.ended) if origin.ended else "still recording, or its recorder died"
    lines = [f"{', '.join(origin.files)} ({source}" + (")" if end == source else f"; {end})")]
    if cuts := words.cuts(origin.selection):
        lines.append(f"Cuts: {cuts}")
    both, z_only, x_only, neither = result.counts.cells
    lines.append(
        f"{result.triplets:,} triplets: both {both:,}, Z only {z_only:,}, X only {x_only:,}, "
        f"neither {neither:,}"
    )
    for side, losses in origin.losses.items():
        if counted := [f"{n:,} {kind}" for kind, n in vars(losses).items() if n]:
            lines.append(f"{side}'s other rows: {', '.join(counted)}")
    if (share := origin.accidental_share) is not None:
        lines.append(f"Paired by time; a share of {share:.2g} is expected to be accidental.")
    verdict = words.verdict(result) if result.triplets else "There are no triplets."
    lines += [f"Status {result.status}. {verdict}", *_state_lines(result)]
    if result.since_change:
        lines += ["", *since_change_lines(result.since_change)]
    lines += [f"WARNING {alarm.code}: {alarm.message}" for alarm in result.warnings]
    return "\n".join(map(words.printable, lines))


def since_change_lines(since: Estimate) -> list[str]:
    if not (since.q and since.q_low and since.q_high):
        return [f"Since the change, {since.triplets:,} triplets: {words.verdict(since)}"]
    places = words.decimals(since.epsilon)
    span = words.interval(since.q_low[0], since.q_high[0], places)
    return [
        f"Since the change, {since.triplets:,} triplets: fidelity {since.q[0]:.{places}f} {span}"
    ]


def describe_many(results: Iterable[tuple[str, Estimate]]) -> str:
    """Lay out labelled results, a line each."""
    rows = [["", "triplets", "status", "fidelity", "interval", "epsilon", "method", "warnings"]]
    for label, result in results:
        numbers = ["-"] * 3
        if result.q and result.q_low and result.q_high:
            places = words.decimals(result.epsilon)
            span = words.interval(result.q_low[0], result.q_high[0], places)
            numbers = [f"{result.q[0]:.{places}f}", span, words.upper_bound(result.epsilon)]
        codes = " ".join(alarm.code for alarm in result.warnings)
        rows.append([label, f"{result.triplets:,}", result.status, *numbers, result.method, codes])
    return "\n".join(columns(rows))


def describe_rounds(rounds: Sequence[Round]) -> str:
    rows = [["round", "fidelity", "success", "pairs kept for each raw pair"]] + [
        [str(k), f"{r.fidelity:.6f}", f"{r.success_probability:.4f}", f"{r.pair_yield:.3g}"]
        for k, r in enumerate(rounds, 1)
    ]
    return "\n".join(columns(rows)) if rounds else "No round is needed for that fidelity."


def describe_direct(checks: Sequence[DirectCheck]) -> str:
    rows = [["direct", "measured", "predicted", ""]] + [
        [
            check.basis,
            words.interval(check.measured_low, check.measured_high, 4),
            words.interval(check.predicted_low, check.predicted_high, 4),
            "agrees" if check.agrees else "DISAGREES",
        ]
        for check in checks
    ]
    return "\n".join(columns(rows))


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[words.printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _state_lines(result: Estimate) -> list[str]:
    kept = result.distilled
    if not (result.q and result.q_low and result.q_high and kept):
        return []
    places, raw = words.decimals(result.epsilon), result.q_uncorrected
    rows = [["", "q", "interval", *["uncorrected"] * bool(raw), "distilled", "interval"]]
    for k, name in enumerate(words.weight_names(result.target)):
        rows.append(
            [
                name,
                f"{result.q[k]:.{places}f}",
                words.interval(result.q_low[k], result.q_high[k], places),
                *([f"{raw[k]:.{places}f}"] if raw else []),
                f"{kept.q[k]:.{places}f}",
                words.interval(kept.q_low[k], kept.q_high[k], places),
            ]
        )
    bound = f"Trace distance at most {words.upper_bound(result.epsilon)}"
    if result.epsilon_systematic:
        bound += (
            f" ({result.epsilon_statistical:.{places}f} statistical + "
            f"{result.epsilon_systematic:.{places}f} systematic)"
        )
    success = words.interval(kept.success_low, kept.success_high, places)
    return [
        "",
        *columns(rows),
        "",
        f"{bound}, with {words.confidence(result.delta)} (method {result.method}).",
        f"The distilled state is a prediction, within {words.upper_bound(kept.epsilon)}. "
        f"A pair is kept with probability {kept.success_probability:.{places}f} {success}.",
    ]
