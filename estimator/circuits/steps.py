"""One node's part of a circuit, read from Stim text. The simulator shares this parser."""

from dataclasses import dataclass, field

import stim

from distimator.core import InputError

BASES = ("z", "x", "y")
"""In the order of the correlations (a, b, c)."""

MEASUREMENTS = {"M": "z", "MX": "x", "MY": "y"}
MOST_STEPS, LONGEST_TEXT = 200, 10_000

_ANNOTATIONS = ("TICK", "QUBIT_COORDS")
_INVERTING = {"M": "X", "MX": "Z", "MY": "Z"}  # a gate that swaps the measurement's two outcomes
_ALLOWED = "use Clifford gates on one or two qubits, and M, MX or MY"
_ONE_ON_EACH_LINE = "give each gate a line of its own, which in YAML takes a | before the text"


@dataclass(frozen=True)
class Step:
    """One gate or one measurement, under Stim's own name for it.

    Attributes:
        qubits: Qubit k is the node's half of pair k.
        line: Where the text has it, in words for an error.
    """

    name: str
    qubits: tuple[int, ...]
    line: str = field(default="", compare=False)

    @property
    def basis(self) -> str | None:
        """What it measures, or None for a gate."""
        return MEASUREMENTS.get(self.name)


def read_steps(text: object, pairs: int, whose: str) -> tuple[Step, ...]:
    """Read a node's Stim text, with one step for each gate and each measurement.

    A qubit is finished once it is measured. So every measurement could as well come last, and a
    turn of a measured qubit, which changes no bit, is left out.
    """
    if not isinstance(text, str):
        raise InputError(f"{whose} must be Stim text, such as 'CX 0 1' and 'M 1' on two lines")
    if len(text) > LONGEST_TEXT:
        raise InputError(f"{whose} is too large: it may have {LONGEST_TEXT:,} characters")
    if text.encode(errors="replace").decode() != text:  # JSON can spell half a character.
        raise InputError(f"{whose} is not plain text")
    steps: list[Step] = []
    measured: set[int] = set()
    for number, words in enumerate(text.splitlines(), 1):
        line = f"line {number} of {whose} ({words.strip()[:60]!r})"
        for step in _steps_of(words, line):
            if max(step.qubits) >= pairs:
                raise InputError(
                    f"{line} acts on qubit {max(step.qubits)}, but with pairs: {pairs} the last "
                    f"qubit is {pairs - 1}"
                )
            if finished := measured.intersection(step.qubits):
                if step.basis or len(step.qubits) > 1:
                    raise InputError(f"{line} uses qubit {min(finished)} after it was measured")
                continue
            if step.basis:
                measured.update(step.qubits)
            steps.append(step)
            if len(steps) > MOST_STEPS:
                raise InputError(f"{line} makes it too large: a node may have {MOST_STEPS} steps")
    return tuple(steps)


def _steps_of(words: str, line: str) -> list[Step]:
    code, _, _ = words.partition("#")
    code = " ".join(code.split())  # Text from a web page may have spaces that Stim does not know.
    try:
        instructions = stim.Circuit(f"{code}\n")
    except (ValueError, IndexError) as error:
        reason = str(error).splitlines()[0][:120].rstrip(".")
        has_two_names = sum(word[0].isalpha() for word in code.split()) > 1
        advice = _ONE_ON_EACH_LINE if has_two_names else _ALLOWED
        raise InputError(f"{line} is no Clifford gate of Stim's: {reason!r}; {advice}") from None
    steps = []
    for instruction in instructions:
        if instruction.name not in _ANNOTATIONS:
            steps += _split(_checked(instruction, line), line)
    return steps


def _checked(
    instruction: stim.CircuitInstruction | stim.CircuitRepeatBlock, line: str
) -> stim.CircuitInstruction:
    gate = stim.gate_data(instruction.name)
    is_gate = gate.is_unitary and (gate.is_single_qubit_gate or gate.is_two_qubit_gate)
    if isinstance(instruction, stim.CircuitRepeatBlock):
        raise InputError(f"{line} is a loop; write each gate out")
    if gate.is_noisy_gate and instruction.gate_args_copy():
        raise InputError(f"{line} describes an error; give errors in the noise settings instead")
    if not (is_gate or gate.name in MEASUREMENTS):
        raise InputError(f"{line} has {gate.name}; {_ALLOWED}")
    targets = instruction.targets_copy()
    if not (targets and all(target.is_qubit_target for target in targets)):
        raise InputError(f"{line} must act on qubits, given by their numbers")
    return instruction


def _split(instruction: stim.CircuitInstruction, line: str) -> list[Step]:
    """One line such as ``CX 0 1 2 1`` stands for several steps."""
    steps = []
    for targets in instruction.target_groups():
        qubits = tuple(target.value for target in targets)
        if targets[0].is_inverted_result_target:
            steps.append(Step(_INVERTING[instruction.name], qubits, line))
        steps.append(Step(instruction.name, qubits, line))
    return steps
