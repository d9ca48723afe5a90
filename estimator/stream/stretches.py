"""Cuts a stream into steady stretches, and checks the totals of each as it grows."""

import bisect
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..circuits.circuit import Circuit
from ..circuits.parities import OddAxes
from ..data.alarm import Alarm
from ..data.cells import Ints
from ..model.noise import Noise
from .bit_planes import WORD, Planes, TrialKind
from .drift import DriftDetector
from .signs import check_correlated, joined_signs, shown_signs, wrong_target

_FIRST_SLICE_WORDS, _SLICE_WORDS = 1 << 8, 1 << 14
_PROBATION = 2  # times the alarm's delay; a ramp that goes on shows again within that
_RESTLESS = 3  # changes


class Stretches:
    """Watches the present stretch, and starts another at each change.

    Attributes:
        changes: How many were found.
        changed_at, noticed_at: The number of trials at the latest change, and at its alarm.
        signs: Those that some stretch has shown.
        noise: The present stretch's calibration.
    """

    def __init__(self, target: str, noise: Noise) -> None:
        self.changes = self.changed_at = self.noticed_at = 0
        self.signs: dict[OddAxes, bool] = {}
        self._target, self.noise = target, noise
        self._kinds: list[TrialKind] = []
        self._origin = 0  # the trials before the present stretch
        self._drift = DriftDetector(0)
        self._first_change = 0
        self._new_changes: list[tuple[int, int]] = []
        self._alarms: dict[str, Alarm] = {}

    def restart(self, noise: Noise, skipped_words: int) -> None:
        """Begin a stretch under a new calibration, which may change the rates by itself."""
        self.noise = noise
        self._origin += (self._drift.words + skipped_words) * WORD
        self._drift = DriftDetector(len(self._kinds))

    def take_changes(self) -> list[tuple[int, int]]:
        """Hand over the changes found since the last call, as ``changed_at`` and ``noticed_at``."""
        found, self._new_changes = self._new_changes, []
        return found

    def add(self, planes: Planes) -> None:
        kinds = planes.kinds()
        if new := sorted(kinds.keys() - self._kinds):
            self._drift.insert([bisect.bisect(self._kinds, each) for each in new])
            self._kinds = sorted([*self._kinds, *new])
        counts = np.zeros((len(self._kinds), 4, len(planes)), np.uint8)
        for kind, mask in kinds.items():
            counts[self._kinds.index(kind)] = planes.agreements(mask)
        while counts.size:
            # Short slices after a restart, or a restless source would be scanned again and again.
            begun = self._drift.words
            words = min(max(begun, _FIRST_SLICE_WORDS), _SLICE_WORDS)
            totals = counts[..., :words].cumsum(axis=2, dtype=np.int64)
            totals += self._drift.totals[..., None]
            before_change = self._drift.advance(totals)
            # The totals are checked each time that the stretch has doubled.
            for power in range(begun.bit_length(), self._drift.words.bit_length()):
                self._check(totals[..., (1 << power) - begun - 1])
            counts = counts[..., self._drift.words - begun :]
            if before_change is not None:
                self.changes += 1
                self.changed_at = self._origin + before_change
                self.noticed_at = self._origin + self._drift.words * WORD
                self._first_change = self._first_change or self.changed_at
                self._new_changes.append((self.changed_at, self.noticed_at))
                self.restart(self.noise, skipped_words=0)

    def settled(self) -> bool:
        """Whether the trials since the latest change pass as steady."""
        needed = _PROBATION * (self.noticed_at - self.changed_at)
        if self.changes >= _RESTLESS:  # it must outlast the stretches that did not last
            needed = max(
                needed, _PROBATION * (self.changed_at - self._first_change) // (self.changes - 1)
            )
        return (
            bool(self.changes)
            and self._origin + self._drift.words * WORD - self.noticed_at >= needed
            and self._drift.passes_as_steady()
        )

    def alarms(self) -> Iterator[Alarm]:
        """Those about the totals of a stretch. ``changes.py`` words the alarm of a change."""
        yield from self._alarms.values()

    def _check(self, totals: np.ndarray) -> None:
        agreements: dict[Circuit, Ints] = {}
        for (_, circuit), counts in zip(self._kinds, totals, strict=True):
            # Only with two checks are the four patterns those of single checks.
            patterns = counts if circuit.checks == 2 else counts[:2] + counts[2:]
            agreements[circuit] = agreements.get(circuit, 0) + patterns
        has_every_parity = all(circuit.checks <= 2 for circuit in agreements)
        alarms = list(check_correlated(agreements)) if has_every_parity else []
        signs = shown_signs(agreements, self.noise)
        self.signs = joined_signs([self.signs, signs])
        if any(signs.values()):
            alarms.insert(0, wrong_target(signs, self._target))
        for alarm in alarms:
            raised = self._origin + int(totals.sum())
            self._alarms.setdefault(
                alarm.code, replace(alarm, triplet=raised, began=self.changed_at)
            )
