"""The trials of a run whose settings vary, counted apart by calibration, circuit and waits."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from ..circuits.circuit import Circuit
from ..data.histogram import Histogram, by_base_circuit
from .decay import DecaySums, TermSums
from .noise import Noise
from .waits import NOT_TIMED


class Stratum(NamedTuple):
    """A place in ``Noise.calibrations``, a base circuit, and a level of waits."""

    calibration: int
    circuit: Circuit
    level: int = NOT_TIMED


class Layer(NamedTuple):
    """The trials of one stratum. They have ``sums`` if some of their pairs are timed."""

    histogram: Histogram
    sums: DecaySums | None = None

    def plus(self, other: "Layer") -> "Layer":
        sums = self.sums and other.sums and self.sums + other.sums
        return Layer(self.histogram + other.histogram, sums)

    def minus(self, other: "Layer") -> "Layer":
        sums = self.sums and other.sums and self.sums - other.sums
        return Layer(self.histogram - other.histogram, sums)

    def under(self, calibration: Noise, level: int) -> Noise:
        """Return a calibration with the decay of these trials."""
        if self.sums is None:
            return calibration
        return replace(calibration, decay=self.sums.mean(self.histogram.trials, level))


@dataclass(frozen=True)
class Strata:
    """Counts that add, as histograms do. They mean something only with the run's noise."""

    layers: Mapping[Stratum, Layer] = field(default_factory=dict, hash=False)

    @classmethod
    def of_one_calibration(cls, histogram: Histogram, calibration: int = 0) -> Self:
        """Take trials that have no timed pair."""
        by_circuit = by_base_circuit(histogram).items()
        return cls({Stratum(calibration, base): Layer(each) for base, each in by_circuit})

    def __bool__(self) -> bool:
        return bool(self.layers)

    def __add__(self, other: "Strata") -> "Strata":
        layers = dict(self.layers)
        for stratum, layer in other.layers.items():
            layers[stratum] = layers[stratum].plus(layer) if stratum in layers else layer
        return Strata(layers)

    def __sub__(self, other: "Strata") -> "Strata":
        layers = dict(self.layers)
        for stratum, layer in other.layers.items():
            if layers[stratum] == layer:
                del layers[stratum]
            else:
                layers[stratum] = layers[stratum].minus(layer)
        return Strata(layers)

    def histograms(self, noise: Noise) -> dict[Noise, Histogram]:
        """Return the trials by the settings that each had, in the order of the calibrations."""
        found: dict[Noise, Histogram] = {}
        calibrations = noise.calibrations
        for stratum, layer in sorted(self.layers.items()):
            own = layer.under(calibrations[stratum.calibration], stratum.level)
            found[own] = found[own] + layer.histogram if own in found else layer.histogram
        return found

    def by_size(self, pairs: int) -> Iterator[tuple[int, Layer]]:
        """Join the trials of this many pairs, level by level. They must share a calibration."""
        joined: dict[int, Layer] = {}
        for (_, circuit, level), layer in sorted(self.layers.items()):
            if circuit.pairs == pairs:
                joined[level] = joined[level].plus(layer) if level in joined else layer
        return iter(sorted(joined.items()))

    def to_list(self) -> list[dict[str, Any]]:
        """Return plain data. Run files hold this, as docs/reference/run-file.md describes."""
        saved = []
        for stratum, (histogram, sums) in sorted(self.layers.items()):
            entry = {"calibration": stratum.calibration, "histogram": histogram.to_list()}
            if sums is not None:
                terms = {term: list(each) for term, each in sorted(sums.terms.items())}
                entry |= {"level": stratum.level, "terms": terms, "relaxed": sums.polarisation}
            saved.append(entry)
        return saved

    @classmethod
    def from_list(cls, saved: Iterable[Mapping[str, Any]]) -> Self:
        layers = {}
        for entry in saved:
            ((circuit, histogram),) = by_base_circuit(
                Histogram.from_list(entry["histogram"])
            ).items()
            sums = None
            if "terms" in entry:
                terms = {term: TermSums(*map(int, each)) for term, each in entry["terms"].items()}
                sums = DecaySums(terms=terms, polarisation=int(entry["relaxed"]))
            stratum = Stratum(int(entry["calibration"]), circuit, entry.get("level", NOT_TIMED))
            layers[stratum] = Layer(histogram, sums)
        return cls(layers)
