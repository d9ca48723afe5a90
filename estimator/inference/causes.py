"""The likeliest cause when data fit no state, or not the target. These are hints, not bounds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distimator.core import BELL_STATES, CHECK_BITS

from ..bounds.blocks import Sample, blocks_of, sight
from ..bounds.budget import most_suspect
from ..bounds.least_squares import best_fit
from ..bounds.uncorrected import parity_means, uncorrected
from ..circuits.parities import Z_BIT, direct_axis
from ..circuits.steps import BASES
from ..data.alarm import Alarm
from ..data.cells import Cells
from ..data.triplets import bell_index
from ..model.states import CORRELATIONS, weights
from ..results.estimate import Estimate
from ..results.wording import listed
from .unequal_pairs import memory_that_explains

_SIGMAS = 4
_STRONG, _FAINT = 0.3, 0.2  # correlations
_ENOUGH_TRIALS = 100
_WORTH_A_WORD = 0.05  # in fidelity


def direct_mismatch(bases: Sequence[str] = (), memory: str | None = None) -> Alarm:
    which = f"{listed(bases)} counts" if bases else "measurements"
    message = (
        f"The direct {which} contradict the distillation trials. A trial's pairs may not be "
        "independent, as with an unlocked phase, or the noise settings may lack an error."
    )
    if memory:
        message += (
            " Pairs that wait in a memory would explain it. Declare your own waits, since memories "
            "that fit alike keep different pairs. For example, the data fit if one node's noise "
            f"gains about {memory}."
        )
    return Alarm(code="direct_mismatch", message=message)


def of_contradiction(samples: Sequence[Sample]) -> Iterator[Alarm]:
    """Name the bases in which the direct trials differ, and say if readout error would do that."""
    blocks = blocks_of(samples)
    direct = [block for block in blocks if block.circuit.is_direct]
    others = [block for block in blocks if not block.circuit.is_direct]
    inferred, _ = best_fit(others, [False] * 3)
    differing, explained = set(), True
    for block in direct:
        axis = direct_axis(block.circuit)
        measured, expected = abs(block.observed[0]), inferred[axis]
        room = _SIGMAS / math.sqrt(block.trials)
        if sight(others).fixed[axis] and abs(block.observed[0] - expected) > room:
            differing.add(axis)
            # A readout error shrinks each score once, so it shrinks a cube's root far less.
            weakest = expected ** max(each.model.powers[:, axis].max() for each in others)
            explained &= block.model.readout.perfect(1) and weakest - room / 2 <= measured
            explained &= measured < expected
    names = [CORRELATIONS[axis].upper() for axis in sorted(differing)]
    yield direct_mismatch(names, memory_that_explains(direct, others))
    if differing and explained:
        yield Alarm(
            code="direct_weaker",
            message=f"The direct {listed(names)} counts are weaker than the distillations "
            "predict, as readout error would make them. Give its calibration in `noise`.",
        )


def of_misfit(samples: Sequence[Sample], cells: Cells) -> Iterator[Alarm]:
    """Say why no state fits: an inverted bit, a noise setting that is too large, or neither.

    ``cells`` are those of all the samples together.
    """
    repairs = [(*_merit(mended), words) for words, mended in _inversions(cells)]
    has_the_signs, fidelity, words = max(repairs)
    suspect = most_suspect(*samples[0]) if len(samples) == 1 else None
    if fidelity > 0.5 and (has_the_signs, fidelity) > _merit(cells):
        yield Alarm(
            code="no_state_fits",
            message=f"The likeliest cause is {words}. With that undone, the counts would give a "
            f"fidelity of about {fidelity:.2f}.",
        )
    elif suspect:
        yield Alarm(
            code="noise_too_large",
            message="No state fits once the noise is undone. The setting most likely to overstate "
            f"its error is {suspect}.",
        )
    elif _fidelity(cells) and any(each.noise.decay for each in samples):
        yield Alarm(
            code="noise_too_large",
            message="No state fits once the waits are undone. Check that each column times its "
            "scale is a time in seconds, and check t1_s and t2_s.",
        )
    else:
        yield Alarm(
            code="no_state_fits",
            message="No single inverted bit or noise setting explains these counts. Check that "
            "each trial has the right circuit, that the bits are in the right columns, and that "
            "the source was steady.",
        )


def heralds_applied_twice(cells: Cells) -> Iterator[Alarm]:
    """Real heralds can only raise the fidelity, so bits that do better without them had them."""
    # A circuit with a handful of trials would make either fidelity a matter of luck.
    sizes = {base: counts.sum() for base, counts in cells.agreements().items()}
    telling = [c for c in cells.circuits if sizes[c.base] >= _ENOUGH_TRIALS and not c.is_crossed]
    cells = cells.where(cells.among(telling))
    if (cells.inverted == cells.unheralded).all():
        return
    unheralded = replace(cells, inverted=cells.unheralded)
    # Dividing by a parity that is about 0 can give any fidelity, so count the agreements too.
    if cells.trials[unheralded.differs == 0].sum() <= cells.trials[cells.differs == 0].sum():
        return
    without = uncorrected(unheralded).fidelity
    # An inversion that is not real is far from any good state.
    with_heralds = uncorrected(cells).fidelity or 0.5
    margin = _WORTH_A_WORD + _SIGMAS / math.sqrt(cells.trials.sum())
    if without is not None and without > max(with_heralds, 0.5) + margin:
        yield Alarm(
            code="heralds_applied_twice",
            message=f"The bits fit the target better without their heralds, with a fidelity of "
            f"about {min(without, 1):.3f}. If they were already corrected, leave the heralds out.",
        )


def hints(result: Estimate) -> Iterator[Alarm]:
    """Say what else a state may be, when it is not near the target."""
    if not (result.q and result.q_low and result.correlations):
        return
    if (other := int(np.argmax(result.q_low))) and result.q_low[other] > 0.5:
        state = BELL_STATES[other ^ bell_index(result.target)]
        message = f"The pairs are mostly {state}. If that is intended, give `target='{state}'`."
        yield Alarm(code="other_bell_state", message=message)
    sizes = dict(zip(BASES, result.correlations.values(), strict=True))
    faint = [basis.upper() for basis, each in sizes.items() if max(each.high, -each.low) < _FAINT]
    is_measured = result.tomography and result.tomography.best_fit.phase is not None
    if len(faint) == 2 and not is_measured and any(each.low > _STRONG for each in sizes.values()):
        one, two = faint
        yield Alarm(
            code="hidden_phase",
            message=f"{one * 2} and {two * 2} vanish while the third correlation does not. A phase "
            f"near 90° does that, and so does dephasing. To tell which, measure {one}{two} and "
            f"{two}{one}, or turn one qubit's phase and run again.",
        )


def _inversions(cells: Cells) -> Iterator[tuple[str, Cells]]:
    """Yield each way in which one node may have inverted a bit, and the cells with that undone."""

    def inverting(chosen: np.ndarray, mask: int) -> Cells:
        return replace(cells, inverted=cells.inverted ^ np.where(chosen, mask, 0))

    for circuit in (each for each in cells.circuits if each.is_direct):
        basis = BASES[direct_axis(circuit)].upper()
        words = f"one node's {basis} basis being inverted, as by another sign convention"
        yield words, inverting(cells.ran(circuit), Z_BIT)
    for place, bit in enumerate(CHECK_BITS):
        if measuring := [each for each in cells.circuits if bit in each.bits]:
            yield (
                f"one node's bit {bit} being inverted",
                inverting(cells.among(measuring), 1 << place),
            )


def _merit(cells: Cells) -> tuple[bool, float]:
    """The fidelity rests on three parities. Any others tell an inverted bit by their signs."""
    clearly_negative = (m.mean < -_SIGMAS / math.sqrt(m.trials) for m in parity_means(cells))
    fidelity = _fidelity(cells)
    return fidelity > 0.5 and not any(clearly_negative), fidelity


def _fidelity(cells: Cells) -> float:
    """Return the uncorrected fidelity, or 0 if the correlations are far from any state's."""
    found = uncorrected(cells)
    if found.fidelity is None:
        return 0.0
    least = min(weights(*found.correlations.values()))
    return found.fidelity if least > -_WORTH_A_WORD else 0.0
