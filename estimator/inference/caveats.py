"""What a result assumes or lacks, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from distimator.core import BELL_STATES

from ..circuits.catalogue import BASES, CIRCUITS
from ..circuits.parities import measured_mask
from ..data.histogram import Cells
from ..data.packing import UNKNOWN
from ..data.triplets import bell_index
from ..model.noise import Noise
from ..model.readout import Readout
from ..model.states import CORRELATIONS
from ..results.estimate import Alarm, Estimate

_MUCH_LARGER = 3

DIRECT_MISMATCH = Alarm(
    code="direct_mismatch",
    message="The direct measurements contradict the distillation trials. A trial's pairs may not "
    "be independent, as with an unlocked phase, or the noise settings may lack an error.",
)
KEPT_MISMATCH = Alarm(
    code="kept_mismatch",
    message="The measured kept pairs contradict the prediction. The stored pair may suffer noise "
    "that the checks cannot see, such as dephasing.",
)


def readout_assumption(cells: Cells, noise: Noise, method: str) -> Iterator[Alarm]:
    """Warn if asymmetric readout has to be undone without the raw outcomes."""
    readout = Readout(noise)
    circuits = set(cells.circuit[(cells.heralds == UNKNOWN) | (method == "paper")].tolist())
    if not all(readout.symmetric(measured_mask(CIRCUITS[each]) & 3) for each in circuits):
        yield Alarm(
            code="assumes_bell_diagonal",
            message="Asymmetric readout was undone from the agreements alone, which is right only "
            "for Bell-diagonal pairs. Methods exact and anytime hold for any state if they are "
            "given each raw outcome.",
        )


def partial_state(seen: Sequence[bool]) -> Alarm:
    known = " and ".join(
        name.upper() for name, each in zip(CORRELATIONS, seen, strict=True) if each
    )
    missing = [basis for basis, each in zip(BASES, seen, strict=True) if not each]
    direct, single = (" and ".join(f"{kind}-{b}" for b in missing) for kind in ("direct", "single"))
    return Alarm(
        code="partial_state",
        message=f"These circuits fix only {known}. For the whole state add {direct}, or {single}.",
    )


def noise_too_large(setting: str) -> Alarm:
    return Alarm(
        code="noise_too_large",
        message="No state fits once the noise is undone. The setting most likely to overstate its "
        f"error is {setting}.",
    )


def notes_on(result: Estimate, noise: Noise) -> Iterator[Alarm]:
    """Say what an estimate rests on, where that could matter more than its error bar."""
    if not (result.q and result.q_low and result.q_high):
        return
    if (other := int(np.argmax(result.q_low))) and result.q_low[other] > 0.5:
        state = BELL_STATES[other ^ bell_index(result.target)]
        message = f"The pairs are mostly {state}. If that is intended, give `target='{state}'`."
        yield Alarm(code="other_bell_state", message=message)
    shift = abs(result.q[0] - result.q_uncorrected[0]) if result.q_uncorrected else 0.0
    if shift > _MUCH_LARGER * (result.q_high[0] - result.q_low[0]) / 2 and noise.exact_settings():
        yield Alarm(
            code="exact_calibration",
            message=f"The noise correction moves the fidelity by {shift:.2g}, far more than its "
            "error bar, and takes these settings as exact: "
            f"{', '.join(noise.exact_settings())}. The result is only as good as they are; give "
            "them as [low, high].",
        )
    pairs = max(CIRCUITS[each].pairs for each in result.histogram.cells().circuit)
    memories = noise.alice.memories(pairs) + noise.bob.memories(pairs)
    if decay := sum(each.wait_s.high / each.t1_s.low for each in memories):
        yield Alarm(
            code="assumes_unpolarised",
            message="Relaxation was undone for qubits whose own ⟨Z⟩ is 0. A mean ⟨Z⟩ of 0.1 would "
            f"move the fidelity by up to about {0.1 * decay / 4:.1g}.",
        )
    if result.distilled and not Readout(noise).symmetric(3):
        yield Alarm(
            code="predicts_bell_diagonal",
            message="With asymmetric readout, the kept pair is predicted for Bell-diagonal pairs. "
            "Measure some kept pairs to check it.",
        )
