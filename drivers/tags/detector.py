"""What all detectors that read time tags share: the wiring, and the counts of losses."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Unpack

from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter

from distimator.estimator import Catalogue, Define

from ..detector import Detector, PairBy, check_pair_by
from ..gauges import add_gauge
from ..outcomes import END_OF_DATA, Outcomes
from ..waiting import poll_until
from .blocks import Kind, TagBlock
from .decoding import REJECTIONS, TagStage
from .wiring import Wiring

_POLL_INTERVAL_S = 0.002
_LOST_COUNT = (
    "the tagger lost an unknown number of triggers, so later ids would not match the other "
    "node's; lower the tag rate, or set pair_by: time on the detector and the channel"
)


class TagDetector(Detector):
    """A detector whose rows come from time tags. A subclass implements :meth:`next_tags`.

    A row's id counts the triggers, and its time is the trigger's.

    Args:
        channel_map: The trigger, the readouts ``z``, ``x``, ``m2``, ``m3``, ``m4`` and ``kept``,
            and any ``heralds`` and ``circuit``, as plain data. With ``herald_times``, the own
            columns ``herald_0_ps`` and so on say how long after its window opened each pair's
            herald came.
        pair_by: How the recorder pairs the rows. With ``"id"`` the detector ends once it has lost
            count of the triggers, since every later row would meet the wrong partner.
        define: The lab's own circuits, which ``channel_map`` may name or have readouts for.
    """

    _wired_bits: tuple[str, ...] = ()  # A closed instrument has only its class's attributes.

    def __init__(
        self,
        name: str,
        *,
        channel_map: Mapping[str, Any],
        pair_by: PairBy = "id",
        define: Define = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        self._pair_by = check_pair_by(pair_by)
        catalogue = self.catalogue if define is None else Catalogue.of(define)
        self._wiring = Wiring.from_dict(channel_map, catalogue)
        self._wired_bits = tuple(self._wiring.bits)
        self.own_columns = (
            *self.own_columns,
            *(f"{each}:int" for each in self._wiring.herald_times),
        )
        super().__init__(name, define=catalogue, **kwargs)
        self.metadata.update(channel_map=_plain(channel_map), pair_by=pair_by)
        self._stage = TagStage(self._wiring)
        self._ended: str | None = None
        self._cut_short = False  # whether clicks may be missing at the stream's end
        self._failure: str | None = None  # what to end with then, if not END_OF_DATA
        self.tags: Parameter = add_gauge(self, "tags", "Tags", "Tags read so far.")
        self.overflows: Parameter = add_gauge(
            self, "overflows", "Overflows", "Times that the tagger began to lose tags."
        )
        self.overflowed: Parameter = self._add_rejection("overflowed")
        self.overlapped: Parameter = self._add_rejection("overlapped")
        self.double_click: Parameter = self._add_rejection("double_click")
        self.no_click: Parameter = self._add_rejection("no_click")

    @abstractmethod
    def next_tags(self) -> TagBlock | None:
        """Return the tags since the last call without waiting, or None if the stream has ended."""

    def read(self, *, timeout_s: float) -> Outcomes:
        if self._stage.wiring.catalogue is not self.catalogue:  # It was set after the wiring.
            self._stage.wiring = Wiring.from_dict(self.metadata["channel_map"], self.catalogue)
        return poll_until(self._decode, timeout_s, _POLL_INTERVAL_S)

    def carried_bits(self) -> tuple[str, ...]:
        return self._wired_bits

    def number_from(self, next_id: int) -> None:
        """Give the first trigger this id instead of 0. Call it before the first read."""
        self._stage.next_id = self._stage.first_wanted = next_id

    def _decode(self) -> Outcomes:
        if self._ended:
            return Outcomes(ended=self._ended)
        block = self.next_tags()
        if block is None:
            self._ended = self._failure or END_OF_DATA
            outcomes = self._stage.finish(cut_short=self._cut_short)
        else:
            outcomes = self._feed(block)
        for reason, trials in self._stage.rejected.items():
            self.parameters[reason].cache.set(trials)
        if self._ended:
            return Outcomes.concatenate([outcomes, Outcomes(ended=self._ended)])
        return outcomes

    def _feed(self, block: TagBlock) -> Outcomes:
        if self._pair_by == "id" and block.count(Kind.ERROR):
            self._ended = _LOST_COUNT
            block = block.through_first(Kind.ERROR)
        self.tags.cache.set(self.tags.cache.get() + len(block.time_ps))
        self.overflows.cache.set(self.overflows.cache.get() + block.count(Kind.OVERFLOW_BEGIN))
        outcomes = self._stage.feed(block)
        if self._ended:
            return Outcomes.concatenate([outcomes, self._stage.finish(cut_short=True)])
        return outcomes

    def _add_rejection(self, reason: str) -> Parameter:
        return add_gauge(self, reason, reason.replace("_", " ").capitalize(), REJECTIONS[reason])


def _plain(settings: Any) -> Any:
    """Copy into dicts and lists; Station hands over YAML types of its own."""
    if isinstance(settings, Mapping):
        return {str(key): _plain(value) for key, value in settings.items()}
    if isinstance(settings, list | tuple):
        return [_plain(value) for value in settings]
    if isinstance(settings, bool):
        return settings
    if isinstance(settings, str):
        return str(settings)
    return None if settings is None else int(settings)
