"""Round values for the plot's axes, with labels that never touch."""

import itertools
import math
from typing import NamedTuple

from .axis import Scale

_SLOTS, _LEEWAY = (0, 19, 38, 57, 76, 95), 3  # percent of the width
_CHARACTER, _CHARACTER_ON_A_PHONE = 1.9, 4.0  # percent, of the narrowest plot of each layout


class Tick(NamedTuple):
    percent: float
    label: str
    on_a_phone: bool


def round_values(low: float, high: float) -> list[tuple[float, str]]:
    """Return at most six round values at equal steps, each with its label."""
    rough = (high - low) / 5
    decade = math.floor(math.log10(rough))
    step = next(k * 10.0**decade for k in (1, 2, 5, 10) if k * 10.0**decade >= rough)
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [_labelled(k * step, step) for k in counts]


def time_ticks(scale: Scale, unit: float) -> list[Tick]:
    """Equal steps would crowd into a squeezed blank, so there each slot takes its roundest time."""
    if scale.squeezed:
        values = [
            _roundest(scale.time_at(slot - _LEEWAY) / unit, scale.time_at(slot + _LEEWAY) / unit)
            for slot in _SLOTS
        ]
    else:
        values = round_values(scale.start / unit, scale.stop / unit)
    ticks = _apart([(scale(value * unit), label) for value, label in values], _CHARACTER)
    few = _apart(ticks, _CHARACTER_ON_A_PHONE)
    return [Tick(*each, on_a_phone=each in few) for each in ticks]


def _roundest(low: float, high: float) -> tuple[float, str]:
    if not low:
        return 0, "0"
    top = math.ceil(math.log10(high))
    for decade, k in itertools.product(range(top, top - 16, -1), (5, 1)):
        step = k * 10.0**decade
        if (value := math.ceil(low / step) * step) <= high:
            break
    return _labelled(value, step)


def _labelled(value: float, step: float) -> tuple[float, str]:
    places = max(-math.floor(math.log10(step) + 1e-9), 0)
    return value, f"{value:,.{places}f}"


def _apart(ticks: list[tuple[float, str]], character: float) -> list[tuple[float, str]]:
    """Keep those that leave room for the longest label, and for a space."""
    room = character * (max((len(label) for _, label in ticks), default=0) + 1)
    kept = ticks[:1]
    for tick in ticks[1:]:
        if tick[0] - kept[-1][0] >= room:
            kept.append(tick)
    return kept
