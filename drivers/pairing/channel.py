"""The classical coincidence channel, as a QCoDeS instrument."""

import operator
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Unpack

from qcodes.instrument import Instrument, InstrumentBaseKWArgs
from qcodes.parameters import Parameter
from qcodes.validators import Strings

from distimator.core import SIDES, Columns, InputError, Layout, checks
from distimator.estimator import Catalogue, Circuit, Define, Losses

from ..detector import Detector, PairBy
from ..gauges import RateMeter, add_gauge, own_idn
from ..outcomes import CLOSED, END_OF_DATA, Outcomes
from .by_id import IdPairing
from .by_time import TimePairing, check_window
from .circuit_settings import CircuitSettings
from .coincidences import Coincidences, Pairing, Partners, circuits_of, from_records, join
from .completeness import Capacity, first_gap, shortfall
from .feed import MAX_BACKLOG_ROWS, Feed

REORDER_WINDOW = 1024
"""How many ids late a row may come by default. A larger fall is a counter that restarted."""

_MAX_REORDER_WINDOW = 1 << 16
_WAIT_SLICE_S = 0.1  # how long one detector may keep the other from being read
_PATIENT_SLICE_S = 0.25  # the same, when neither can overflow
_END_GRACE_S = 1.0  # how long one node may go on after the other has ended


class CoincidenceChannel(Instrument):
    """Pairs two detectors' rows by trial id, whatever order they arrive in, or by time.

    Every row ends up in a trial, or is handed over alone and counted.

    Args:
        name: The instrument's name.
        alice, bob: The detectors, as objects or by instrument name.
        reorder_window: How many ids late a row may come. A row later than that, or an id used
            again for other data, means that the node's counter restarted, and pairing stops;
            unless the ids go on as before, which makes it a stray that is set aside.
        pair_by: ``"time"`` for nodes that share no trial numbers. The channel then finds and
            follows Bob's clock, and trials go by Alice's ids.
        window_ps: When pairing by time, how far apart partners may lie, either way.
        circuit: The circuit of trials for which neither node names one; also a parameter. By
            default it is ``double-zx``, or the one at which a resumed run was left.
        define: The lab's own circuits, beside those that the detectors know.

    Attributes:
        in_reading_thread: Whoever reads the channel from a thread of its own sets this to a
            function that runs a job there and waits for it. Setting ``circuit`` needs that.
            From then on, a detector that hangs holds up a read for a second at most.
    """

    def __init__(
        self,
        name: str,
        alice: Detector | str,
        bob: Detector | str,
        *,
        reorder_window: int = REORDER_WINDOW,
        pair_by: PairBy = "id",
        window_ps: int | None = None,
        circuit: str | None = None,
        define: Define = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        checks.number("reorder_window", reorder_window, 0, _MAX_REORDER_WINDOW)
        window_ps = check_window(pair_by, window_ps)
        detectors = {"alice": _find(alice), "bob": _find(bob)}
        if detectors["alice"] is detectors["bob"]:
            raise InputError(f"alice and bob are the same detector, {detectors['bob'].name}")
        known = _joined(Catalogue.of(define), detectors)
        super().__init__(name, **kwargs)
        self.detectors = detectors
        self._known = known
        self._fixed: Catalogue | None = None
        self.settings: dict[str, Any] = {"pair_by": pair_by, "reorder_window": reorder_window}
        self._meter = RateMeter()
        self._first_end = 0.0
        self.closed = self._read_after_close = False
        self.in_reading_thread: Callable[[Callable[[], None]], object] | None = None
        self._feeds = {side: Feed(detector) for side, detector in detectors.items()}
        # Paired by time, trials go by Alice's ids.
        counting = list(self._feeds.values())[: 1 if window_ps else 2]
        self._circuits = CircuitSettings(counting, reorder_window)
        self.circuit: Parameter = self.add_parameter(
            "circuit",
            Parameter,
            label="Circuit",
            docstring="Of trials that name none. Those that are already made keep the one before.",
            vals=Strings(),
            get_cmd=lambda: self._circuits.circuit.name,
            set_cmd=self._set_circuit,
            max_val_age=0,
        )
        self.matched: Parameter = add_gauge(self, "matched", "Matched", "Trials in this run.")
        self.unmatched: Parameter = add_gauge(
            self, "unmatched", "Unmatched", "Rows of either node that found no partner."
        )
        self.duplicate: Parameter = add_gauge(
            self, "duplicate", "Duplicate", "Rows that were copies of an earlier one."
        )
        self.lost: Parameter = add_gauge(self, "lost", "Lost", "Trials that gave a node no row.")
        self.waiting: Parameter = add_gauge(
            self, "waiting", "Waiting", "Rows whose partner may still come."
        )
        self.rate: Parameter = add_gauge(
            self, "rate", "Rate", "Recent trials a second.", unit="1/s", getter=self._meter.rate
        )
        if window_ps:
            self.settings["window_ps"] = window_ps
            self.clock_offset: Parameter = add_gauge(
                self, "clock_offset", "Clock offset", "Bob's clock minus Alice's.", unit="ps"
            )
            self.clock_drift: Parameter = add_gauge(
                self, "clock_drift", "Clock drift", "How much faster Bob's clock runs.", unit="ppm"
            )
            self.accidental_share: Parameter = add_gauge(
                self, "accidental_share", "Accidentals", "Share of trials expected by chance."
            )
        self.begin()
        if circuit is not None:
            self.circuit.set(circuit)

    @property
    def catalogue(self) -> Catalogue:
        """The circuits that the numbers in its trials, leftovers and state stand for.

        They are :meth:`known_circuits`, until :meth:`use_catalogue` fixes them.
        """
        return self.known_circuits() if self._fixed is None else self._fixed

    def known_circuits(self) -> Catalogue:
        """Return its own circuits and both detectors', whatever was fixed for an earlier run."""
        self._known = _joined(self._known, self.detectors)
        return self._known

    def use_catalogue(self, catalogue: Catalogue) -> None:
        """Fix the circuits of a run. A recorder calls this before :meth:`begin`.

        The detectors must know theirs by then. Rows that need any other end the run.
        """
        catalogue.joined(self.known_circuits())  # It refuses a name with two definitions.
        circuit = self._circuits.circuit
        if circuit not in catalogue:
            raise InputError(
                f"this run does not define the circuit {circuit.name}; begin a new run"
            )
        self.check_carries([circuit])
        for feed in self._feeds.values():
            feed.use_catalogue(catalogue)
        self._fixed = catalogue

    def check_carries(self, circuits: Iterable[Circuit]) -> None:
        """Refuse a lab's own circuit if one node's rows are known to lack a bit of it."""
        capacities = {side: Capacity.of(detector) for side, detector in self.detectors.items()}
        for circuit in circuits:
            if why := shortfall(capacities, circuit):
                raise InputError(why)

    def read(self, *, timeout_s: float, max_triplets: int = sys.maxsize) -> Coincidences:
        """Return what could be paired since the last read, waiting up to ``timeout_s`` for some.

        Rows past ``max_triplets`` stay for the next read.
        """
        feeds, self._circuits.running = self._feeds.values(), True
        alice, bob = (feed.backlog for feed in feeds)
        deadline = time.monotonic() + timeout_s
        wait_s = 0.0
        slice_s = _PATIENT_SLICE_S if all(feed.can_wait for feed in feeds) else _WAIT_SLICE_S
        while not (self._pairing.failure or self._read_after_close):
            before, self._read_after_close = self.cursors(), self.closed
            self._fetch(wait_s)
            if self.closed:
                self.close()  # the threads that this last read has started
            early = [feed.before_restart() for feed in feeds]
            force = max(len(alice), len(bob)) > MAX_BACKLOG_ROWS
            partners = self._pairing.pair(alice, bob, max_triplets, force=force)
            for aside, rows in zip(partners.leftovers, early, strict=True):
                aside[:0] = rows
            wait_s = min(deadline - time.monotonic(), slice_s)
            alone = any(len(rows) for aside in partners.leftovers for rows in aside)
            if (
                len(partners.alice)
                or alone
                or self.cursors() != before
                or wait_s <= 0
                or self.ended
            ):
                return self._hand_over(partners)
        return self._hand_over(Partners(Outcomes(), Outcomes(), [[], []]))

    def flush(self) -> Coincidences:
        """Hand over, alone, the rows that wait here and that their detector cannot give again."""
        leftovers = [feed.after_stop() for feed in self._feeds.values()]
        return self._hand_over(Partners(Outcomes(), Outcomes(), leftovers))

    @property
    def ended(self) -> str | None:
        """Why no more trials will come: ``END_OF_DATA``, or a failure in words."""
        if self._pairing.failure or self._read_after_close:
            return self._pairing.failure or CLOSED
        backlogs = {side: feed.backlog for side, feed in self._feeds.items()}
        drained = {side: b.ended for side, b in backlogs.items() if b.ended and not len(b)}
        if not drained:
            return None
        self._first_end = self._first_end or time.monotonic()
        if len(drained) == 1 and time.monotonic() - self._first_end < _END_GRACE_S:
            return None
        failures = [f"{side}: {why}" for side, why in drained.items() if why != END_OF_DATA]
        if list(drained.values()) == [CLOSED, CLOSED]:
            return CLOSED
        return failures[0] if failures else END_OF_DATA

    def losses(self) -> dict[str, Losses]:
        """Return, for each node, the rows of this run that are in no trial."""
        held = dict(zip(SIDES, self._pairing.held(), strict=True))
        return {side: feed.losses(held[side]) for side, feed in self._feeds.items()}

    def silence_s(self) -> dict[str, float]:
        """Return for how long each node has been asked for rows and has given none."""
        return {side: time.monotonic() - feed.heard for side, feed in self._feeds.items()}

    def cursors(self) -> dict[str, int]:
        """Return how many of each node's rows and losses are accounted for."""
        return {side: feed.backlog.cursor for side, feed in self._feeds.items()}

    def latest_ids(self) -> dict[str, int]:
        """Collect what the detectors hold now, and return each one's highest id so far, or -1."""
        for feed in self._feeds.values():
            feed.collect()
        return {side: feed.latest for side, feed in self._feeds.items()}

    def next_id(self) -> int:
        """Return the id of the first trial of which no node has made a row yet."""
        return self._circuits.next_id()

    def state(self) -> Columns:
        """Return what :meth:`begin` needs to carry on from here in another process."""
        catalogue = self.catalogue
        return self._pairing.state(catalogue) | self._circuits.state(catalogue)

    def begin(
        self,
        *,
        cursors: Mapping[str, int] | None = None,
        state: Columns | None = None,
        matched: int = 0,
        losses: Mapping[str, Losses] | None = None,
        own: Mapping[str, Layout] | None = None,
    ) -> None:
        """Start a run, or carry on a saved one. A recorder calls this.

        A node given in ``cursors`` will deliver again from there, so its backlog is dropped.
        ``own`` fixes each node's own columns to those of a run file. Rows with another end the run.
        """
        window_ps = self.settings.get("window_ps")
        self._pairing: Pairing = (
            TimePairing(window_ps) if window_ps else IdPairing(self.settings["reorder_window"])
        )
        catalogue = self.catalogue
        if state:
            self._pairing.restore(state, catalogue)
        for (side, feed), held in zip(self._feeds.items(), self._pairing.held(), strict=True):
            earlier = (losses or {}).get(side, Losses())
            feed.begin((cursors or {}).get(side), earlier, held, (own or {}).get(side))
            if state:
                feed.note_ids(from_records(state[f"{side}_recent"], catalogue))
        self._first_end = 0.0
        self._show(matched)
        self._circuits.begin(state, catalogue)
        self.circuit.get()  # for a snapshot that calls no getter

    def get_idn(self) -> dict[str, str | None]:
        return own_idn(type(self).__name__)

    def close(self) -> None:
        """Unlike other instruments it keeps its attributes, for a recorder to close its books."""
        self.closed = True
        self.remove_instance(self)
        for feed in self._feeds.values():
            feed.close()

    def _set_circuit(self, name: str) -> None:
        circuit = self.catalogue.named(name)
        if self._fixed is not None or self._circuits.running:  # Until then a node may be unknown.
            self.check_carries([circuit])
        job = partial(self._circuits.set, circuit)
        (self.in_reading_thread or operator.call)(job)

    def _fetch(self, wait_s: float) -> None:
        for feed in sorted(self._feeds.values(), key=lambda feed: len(feed.backlog)):
            if self.in_reading_thread:
                feed.read_apart()
            if feed.wants_rows:
                feed.fetch(wait_s)
                wait_s = 0.0
            else:
                feed.heard = time.monotonic()
            # If just this node ended, the other's rows would be given up as having no partner.
            self._pairing.failure = self._pairing.failure or feed.failure

    def _hand_over(self, partners: Partners) -> Coincidences:
        catalogue = self.catalogue
        partners = partners._replace(
            alice=partners.alice.under(catalogue), bob=partners.bob.under(catalogue)
        )
        circuit, doubted = circuits_of(partners, self._circuits.of(partners.alice.id, catalogue))
        if not all(detector.carries_kept for detector in self.detectors.values()):
            doubted |= catalogue.measures(circuit, "kept")
        if catalogue.own:
            by_default = self._circuits.by_default
            capacities = {side: feed.capacity for side, feed in self._feeds.items()}
            if gap := first_gap(capacities, partners, circuit, ~doubted, by_default=by_default):
                doubted[gap.place :] = True
                self._pairing.failure = f"in trial {partners.alice.id[gap.place]}, {gap.why}"
        found = join(partners, circuit, doubted, [feed.own for feed in self._feeds.values()])
        for feed, alone in zip(self._feeds.values(), found.leftovers, strict=True):
            feed.count(alone)
        self._meter.add(len(found.triplets))
        self._show(self.matched.cache.get() + len(found.triplets))
        return found

    def _show(self, matched: int) -> None:
        alice, bob = self.losses().values()
        unread = sum(len(feed.backlog) for feed in self._feeds.values())
        self.matched.cache.set(matched)
        self.unmatched.cache.set(alice.unmatched + bob.unmatched)
        self.duplicate.cache.set(alice.duplicate + bob.duplicate)
        self.lost.cache.set(alice.lost + bob.lost)
        self.waiting.cache.set(alice.waiting + bob.waiting + unread)
        if isinstance(self._pairing, TimePairing):
            for name, value in self._pairing.readings().items():
                self.parameters[name].cache.set(value)


def _joined(catalogue: Catalogue, detectors: Mapping[str, Detector]) -> Catalogue:
    for side, detector in detectors.items():
        if not catalogue.own:
            catalogue = detector.catalogue
        elif detector.catalogue is not catalogue:
            try:
                catalogue = catalogue.joined(detector.catalogue)
            except InputError as error:
                raise InputError(f"with {side}'s definitions, {error}") from None
    return catalogue


def _find(detector: Detector | str) -> Detector:
    found: object = detector
    if isinstance(detector, str):
        if not Instrument.exist(detector):
            raise InputError(
                f"there is no instrument named {detector!r}; load it before the channel"
            )
        found = Instrument.find_instrument(detector)
    if not isinstance(found, Detector):
        raise TypeError(f"a channel joins two Detector instruments, got {type(found).__name__}")
    return found
