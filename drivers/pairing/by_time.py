"""Pair rows by their times, for nodes that share no trial numbers."""

import numpy as np
from numpy.typing import NDArray

from distimator.core import SIDES, Columns, InputError, Leftover
from distimator.estimator import Catalogue

from ..clock.lock import ClockLock
from ..clock.tracker import ClockTracker
from ..detector import PairBy, check_pair_by
from ..outcomes import Outcomes
from ..tags.blocks import Times
from .accidentals import Accidentals
from .backlog import READ_AHEAD_ROWS, Backlog
from .coincidences import Aside, Partners, from_records, to_records
from .strays import JUMP, STRAYS_IN_A_ROW, TELLING_ROWS, highest_id
from .time_matching import Indices, OrderedRuns, count_unpaired, next_pairs

_PATIENCE_PAIRS = 24  # so many pairs fail to come, by chance, once in e^24
_TELLING_PATIENCES = 8  # so many pairs show a clock that has stepped
_NOWHERE = np.empty(0, np.intp)
_COUNTERS = ("_patience", "_trusted", "_last_bob_ps")


def check_window(pair_by: PairBy, window_ps: int | None) -> int | None:
    if check_pair_by(pair_by) == "id":
        if window_ps is not None:
            raise InputError(
                f"`window_ps` is {window_ps}, but it applies only when pairing by time"
            )
        return None
    if not isinstance(window_ps, int | float | np.integer) or not 1 <= window_ps <= 10**15:
        raise InputError(
            f"pairing by time needs a `window_ps` from 1 to 10^15, got {window_ps!r}; "
            "use about four times the timing jitter"
        )
    return int(window_ps)


class TimePairing:
    """Finds Bob's clock, follows it, and pairs rows that lie within ``window_ps`` on it.

    A row with two possible partners gets none. Rows leave the backlog only up to the latest pair,
    so if pairs stop coming they are still there to search for the clock again. The old clock stays
    in use meanwhile, since a source that is off looks the same as a clock that has stepped. Rows
    that the search has passed are given up, and it goes on until pairs come again.
    """

    def __init__(self, window_ps: int) -> None:
        self.failure: str | None = None
        self.clock: ClockTracker | None = None
        self._window_ps = window_ps
        self._search: ClockLock | None = ClockLock(window_ps)
        self._only_chance = False  # the clock's pairs are all accidental, so it must not be used
        self._recent = [Outcomes(), Outcomes()]
        self._patience = 0  # rows of each node without a pair, after which the clock is lost
        self._trusted = 0  # Alice's next rows in which the fit has already seen the clock
        self._ids: list[int] = []  # of the latest trials
        self._stale_ids = 0
        self._accidentals = Accidentals()
        self._last_bob_ps = 0

    def readings(self) -> dict[str, float]:
        """Return the values of the channel's parameters; the clock's only while it is known."""
        readings = {"accidental_share": self._accidentals.share}
        if self.clock:
            readings["clock_offset"] = self.clock.offset_ps(self._last_bob_ps)
            readings["clock_drift"] = self.clock.drift * 1e6
        return readings

    def pair(self, alice: Backlog, bob: Backlog, limit: int, *, force: bool) -> Partners:
        sides = (alice, bob)
        full = force or (
            not self._search
            and all(side.ended or len(side) >= READ_AHEAD_ROWS for side in sides)
            and not (alice.ended and bob.ended)
        )
        runs = (OrderedRuns(alice.rows.time_ps), OrderedRuns(bob.rows.time_ps))
        expected_before = self._accidentals.expected
        rows, partners = self._follow(sides, runs, limit)
        if self._search and not self.failure and not any(run.taken for run in runs):
            self._find_clock(self._search, sides, runs)
            if not self._search:
                rows, partners = self._follow(sides, runs, limit)
        if full and limit and (force or not self._search) and not any(run.taken for run in runs):
            longest = max(runs, key=lambda run: run.left)
            longest.taken = longest.left // 2
        for ended, run, other in ((alice.ended, *runs), (bob.ended, *runs[::-1])):
            if ended and not run.left and len(rows) < limit:
                other.taken += other.left
        share = (self._accidentals.expected - expected_before) / max(len(rows), 1)
        return self._take(sides, runs, rows, partners)._replace(accidental_share=share)

    def held(self) -> tuple[int, int]:
        return 0, 0

    def state(self, catalogue: Catalogue) -> Columns:
        state = {name[1:]: np.array([getattr(self, name)]) for name in _COUNTERS}
        state |= self._accidentals.state()
        state["next_id"] = np.array([min(highest_id(self._ids) + 1, 2**64 - 1)])
        for side, recent in zip(SIDES, self._recent, strict=True):  # where a replay is to go on
            state[f"{side}_recent"] = to_records(Aside(recent, Leftover.NO_PARTNER), catalogue)
        return state | (self.clock.state() if self.clock else {})

    def restore(self, state: Columns, catalogue: Catalogue) -> None:
        if "patience" not in state:
            raise InputError("this run was paired by id, so it cannot go on paired by time")
        for name in _COUNTERS:
            setattr(self, name, state[name[1:]][0].item())
        self._accidentals = Accidentals.from_state(state)
        if next_id := int(state["next_id"][0]):
            self._ids = [next_id - 1] * TELLING_ROWS
        self.clock = ClockTracker.from_state(state) if "clock_drift" in state else None
        self._search = None if self.clock else ClockLock(self._window_ps)
        self._recent = [from_records(state[f"{side}_recent"], catalogue) for side in SIDES]

    def _find_clock(
        self,
        search: ClockLock,
        sides: tuple[Backlog, Backlog],
        runs: tuple[OrderedRuns, OrderedRuns],
    ) -> None:
        if not all(map(len, sides)):
            return
        found = search.attempt(sides)
        if search.settled and not self.clock:
            self.failure = f"cannot pair by time: {search.problem}"
            return
        spent = map(len, sides) if search.settled else search.spent
        runs[0].taken, runs[1].taken = spent
        if found:
            self.clock, self._trusted = found.clock, runs[0].taken + found.alice_rows
            self._patience = round(_PATIENCE_PAIRS * found.rows_for_a_pair)
            self._last_bob_ps = int(runs[1].run[0])
            self._search, self._only_chance = None, False

    def _begin_search(self) -> None:
        if self._search is None:
            telling_rows = _TELLING_PATIENCES * self._patience
            self._search = ClockLock(self._window_ps, self.clock, telling_rows)

    def _follow(
        self, sides: tuple[Backlog, Backlog], runs: tuple[OrderedRuns, OrderedRuns], limit: int
    ) -> tuple[Indices, Indices]:
        """Match an epoch at a time, and return the partners' places in the backlogs."""
        clock, (alice, bob) = self.clock, runs
        found = [(_NOWHERE, _NOWHERE)]
        while clock and not self._only_chance and limit and alice.left and bob.left:
            a, b, trusted = alice.run, bob.run, self._trusted - alice.taken
            wanted = min(limit, clock.epoch - clock.pending)
            rows, partners = next_pairs(
                clock, a, b, wanted, self._window_ps, self._patience, trusted
            )
            if not len(rows):
                unpaired = count_unpaired(
                    (clock.to_bob(a), b - clock.bob_ps),
                    broken=(len(a) < alice.left, len(b) < bob.left),
                    ended=(bool(sides[0].ended), bool(sides[1].ended)),
                    latest_ps=self._last_bob_ps - clock.bob_ps,
                    window_ps=self._window_ps,
                    patience=self._patience,
                    trusted=trusted,
                )
                if unpaired is None:
                    self._begin_search()
                if unpaired is None or not any(unpaired):
                    break
                alice.taken += unpaired[0]
                bob.taken += unpaired[1]
                continue
            self._search = None
            found.append((rows + alice.taken, partners + bob.taken))
            alice.taken += int(rows[-1]) + 1
            bob.taken += int(partners[-1]) + 1
            limit -= len(rows)
            self._count(rows, partners, b)
            new = rows >= trusted
            if new.any():
                clock.learn(a[rows[new]], b[partners[new]])
            if not new.all():  # the fit has seen a peak there
                self._accidentals.forget_recent()
            elif not clock.pending and self._accidentals.only_chance():
                self._only_chance = True
                self._begin_search()
        return np.concatenate([f[0] for f in found]), np.concatenate([f[1] for f in found])

    def _count(self, rows: Indices, partners: Indices, bob: Times) -> None:
        alone = int(rows[-1]) + 1 - len(rows), int(partners[-1]) + 1 - len(rows)
        # The last time lies ahead of these if it was wild, or if the clock has stepped back.
        since_ps = min(self._last_bob_ps, int(bob[0]))
        self._last_bob_ps = int(bob[partners[-1]])
        self._accidentals.add(len(rows), alone, self._window_ps, self._last_bob_ps - since_ps)

    def _take(
        self,
        sides: tuple[Backlog, Backlog],
        runs: tuple[OrderedRuns, OrderedRuns],
        rows: Indices,
        partners: Indices,
    ) -> Partners:
        alice, bob = (side.take(run.taken) for side, run in zip(sides, runs, strict=True))
        self._trusted = max(self._trusted - len(alice), 0)
        if self._search:
            self._search.forget((len(alice), len(bob)))
        ids = alice.id[rows]
        rising, stray = self._rising(ids)
        self._stale_ids = int(rising[::-1].argmax()) if rising.any() else self._stale_ids + len(ids)
        if self._stale_ids > _PATIENCE_PAIRS:
            self.failure = "Alice's ids started again, and trials go by them; start a new run"
        strays, rows, partners = rows[stray], rows[rising], partners[rising]
        leftovers = []
        for side, (taken, paired) in enumerate(((alice, rows), (bob, partners))):
            if len(taken):
                self._recent[side] = taken[-1:]
            alone = np.ones(len(taken), np.bool_)
            alone[paired] = False
            alone[strays[: 0 if side else None]] = False
            leftovers.append([Aside(taken[alone], Leftover.NO_PARTNER)])
        leftovers[0].append(Aside(alice[strays], Leftover.STRAY_ID))
        return Partners(alice[rows], bob[partners], leftovers)

    def _rising(self, ids: NDArray[np.uint64]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return which of Alice's ids may name a trial, and which are strays."""
        rising, stray = np.ones(len(ids), np.bool_), np.zeros(len(ids), np.bool_)
        top = self._ids[-1] if self._ids else -1
        if not len(ids) or (int(ids[0]) > top and (ids[1:] > ids[:-1]).all()):
            self._ids = [*self._ids, *ids[-TELLING_ROWS:].tolist()][-TELLING_ROWS:]
            return rising, stray
        used = [(each, -1) for each in self._ids]  # with its place in ids, if it is there
        for place, new in enumerate(ids.tolist()):
            ahead = [each for each in used[-TELLING_ROWS:] if each[0] >= new]
            most = STRAYS_IN_A_ROW if len(ahead) < len(used) else 1
            if ahead and (len(ahead) > most or ahead[0][0] - new <= JUMP):
                rising[place] = False
                continue
            stray[[at for _, at in ahead if at >= 0]] = True
            used[len(used) - len(ahead) :] = [(new, place)]
        self._ids = [each for each, _ in used[-TELLING_ROWS:]]
        return rising & ~stray, stray
