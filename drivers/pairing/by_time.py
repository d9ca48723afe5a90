"""Pair rows by their times, for nodes that share no triplet numbers."""

import numpy as np
from numpy.typing import NDArray

from distimator.core import SIDES, Columns, InputError, Leftover

from ..clock.lock import ClockLock
from ..clock.tracker import ClockTracker
from ..detector import PairBy, check_pair_by
from ..outcomes import Outcomes
from .backlog import READ_AHEAD_ROWS, Backlog
from .coincidences import Partners, from_records, to_records
from .strays import JUMP, STRAYS_IN_A_ROW, TELLING_ROWS, highest_id
from .time_matching import Indices, OrderedRuns, count_unpaired, next_pairs

_PATIENCE_PAIRS = 24  # so many pairs fail to come, by chance, once in e^24
_TAIL_ROWS = 1 << 10  # so few rows without pairs, at the very end, are no failure
_NOWHERE = np.empty(0, np.intp)
_COUNTERS = ("_patience", "_trusted", "_pairs", "_accidentals", "_last_bob_ps")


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
    in use meanwhile, since a burst of background looks the same as a clock that has stepped.
    """

    def __init__(self, window_ps: int) -> None:
        self.failure: str | None = None
        self.clock: ClockTracker | None = None
        self._window_ps = window_ps
        self._lock = ClockLock(window_ps)
        self._searching = True
        self._recent = [Outcomes(), Outcomes()]
        self._patience = 0  # rows of each node without a pair, after which the clock is lost
        self._trusted = 0  # Alice's next rows in which the fit has already seen the clock
        self._ids: list[int] = []  # of the latest triplets
        self._stale_ids = 0
        self._pairs = 0
        self._accidentals = 0.0
        self._last_bob_ps = 0

    def readings(self) -> dict[str, float]:
        """Return the values of the channel's parameters; the clock's only while it is known."""
        readings = {"accidental_share": min(self._accidentals / max(self._pairs, 1), 1.0)}
        if self.clock:
            readings["clock_offset"] = self.clock.offset_ps(self._last_bob_ps)
            readings["clock_drift"] = self.clock.drift * 1e6
        return readings

    def pair(self, alice: Backlog, bob: Backlog, limit: int, *, force: bool) -> Partners:
        sides = (alice, bob)
        full = force or (
            all(side.ended or len(side) >= READ_AHEAD_ROWS for side in sides)
            and not (alice.ended and bob.ended)
        )
        runs = (OrderedRuns(alice.rows.time_ps), OrderedRuns(bob.rows.time_ps))
        rows, partners = self._follow(sides, runs, limit)
        if self._searching and not self.failure and not any(run.taken for run in runs):
            self._find_clock(alice, bob, runs, full)
            if not self._searching:
                rows, partners = self._follow(sides, runs, limit)
        if full and limit and not self._searching and not any(run.taken for run in runs):
            longest = max(runs, key=lambda run: run.left)
            longest.taken = longest.left // 2
        for ended, run, other in ((alice.ended, *runs), (bob.ended, *runs[::-1])):
            if ended and not run.left and len(rows) < limit:
                other.taken += other.left
        return self._take(sides, runs, rows, partners)

    def held(self) -> tuple[int, int]:
        return 0, 0

    def state(self) -> Columns:
        state = {name[1:]: np.array([getattr(self, name)]) for name in _COUNTERS}
        state["next_id"] = np.array([min(highest_id(self._ids) + 1, 2**64 - 1)])
        for side, recent in zip(SIDES, self._recent, strict=True):  # where a replay is to go on
            state[f"{side}_recent"] = to_records(recent, Leftover.NO_PARTNER)
        return state | (self.clock.state() if self.clock else {})

    def restore(self, state: Columns) -> None:
        if "accidentals" not in state:
            raise InputError("this run was paired by id, so it cannot go on paired by time")
        for name in _COUNTERS:
            setattr(self, name, state[name[1:]][0].item())
        if next_id := int(state["next_id"][0]):
            self._ids = [next_id - 1] * TELLING_ROWS
        self.clock = ClockTracker.from_state(state) if "clock_drift" in state else None
        self._searching = self.clock is None
        self._recent = [from_records(state[f"{side}_recent"]) for side in SIDES]

    def _find_clock(
        self, alice: Backlog, bob: Backlog, runs: tuple[OrderedRuns, OrderedRuns], full: bool
    ) -> None:
        found = self._lock.attempt(alice, bob, full=full)
        if found:
            self.clock, self._trusted = found.clock, found.alice_rows
            self._patience = round(_PATIENCE_PAIRS * found.rows_for_a_pair)
            self._last_bob_ps = int(bob.rows.time_ps[0])
            self._stop_searching()
        elif not self._lock.failure:
            for run, early in zip(runs, self._lock.early, strict=True):
                run.taken = min(early, READ_AHEAD_ROWS) if full else 0
        elif self.clock and alice.ended and bob.ended and min(len(alice), len(bob)) < _TAIL_ROWS:
            runs[0].taken, runs[1].taken = len(alice), len(bob)
        else:
            self.failure = self._lock.failure

    def _stop_searching(self) -> None:
        self._searching, self._lock = False, ClockLock(self._window_ps)

    def _follow(
        self, sides: tuple[Backlog, Backlog], runs: tuple[OrderedRuns, OrderedRuns], limit: int
    ) -> tuple[Indices, Indices]:
        """Match an epoch at a time, and return the partners' places in the backlogs."""
        clock, (alice, bob) = self.clock, runs
        found = [(_NOWHERE, _NOWHERE)]
        while clock and limit and alice.left and bob.left:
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
                self._searching |= unpaired is None
                if unpaired is None or not any(unpaired):
                    break
                alice.taken += unpaired[0]
                bob.taken += unpaired[1]
                continue
            self._stop_searching()
            found.append((rows + alice.taken, partners + bob.taken))
            alice.taken += int(rows[-1]) + 1
            bob.taken += int(partners[-1]) + 1
            limit -= len(rows)
            self._count(rows, partners, int(b[partners[-1]]))
            new = rows >= trusted
            if new.any():
                clock.learn(a[rows[new]], b[partners[new]])
        return np.concatenate([f[0] for f in found]), np.concatenate([f[1] for f in found])

    def _count(self, rows: Indices, partners: Indices, bob_ps: int) -> None:
        """Two rows without partners meet by chance at the rate 2 · window · R_A · R_B."""
        alone = (int(rows[-1]) + 1 - len(rows)) * (int(partners[-1]) + 1 - len(rows))
        self._accidentals += 2 * self._window_ps * alone / max(bob_ps - self._last_bob_ps, 1)
        self._pairs += len(rows)
        self._last_bob_ps = bob_ps

    def _take(
        self,
        sides: tuple[Backlog, Backlog],
        runs: tuple[OrderedRuns, OrderedRuns],
        rows: Indices,
        partners: Indices,
    ) -> Partners:
        alice, bob = (side.take(run.taken) for side, run in zip(sides, runs, strict=True))
        self._trusted = max(self._trusted - len(alice), 0)
        ids = alice.id[rows]
        rising, stray = self._rising(ids)
        self._stale_ids = int(rising[::-1].argmax()) if rising.any() else self._stale_ids + len(ids)
        if self._stale_ids > _PATIENCE_PAIRS:
            self.failure = "Alice's ids started again, and triplets go by them; start a new run"
        strays, rows, partners = rows[stray], rows[rising], partners[rising]
        leftovers = []
        for side, (taken, paired) in enumerate(((alice, rows), (bob, partners))):
            if len(taken):
                self._recent[side] = taken[-1:]
            alone = np.ones(len(taken), np.bool_)
            alone[paired] = False
            alone[strays[: 0 if side else None]] = False
            leftovers.append([to_records(taken[alone], Leftover.NO_PARTNER)])
        leftovers[0].append(to_records(alice[strays], Leftover.STRAY_ID))
        return Partners(alice[rows], bob[partners], leftovers)

    def _rising(self, ids: NDArray[np.uint64]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return which of Alice's ids may name a triplet, and which are strays."""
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
