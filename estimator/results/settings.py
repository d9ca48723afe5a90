"""How data are to be analyzed, and the one check of that."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from distimator.core import METHODS, InputError, checks

from ..bounds.paper import check_paper_noise
from ..circuits.catalogue import BUILT_IN, DOUBLE_ZX, Catalogue
from ..circuits.circuit import Circuit
from ..circuits.mixes import circuit_shares
from ..data.triplets import bell_index
from ..model.noise import Noise, check_covers

STEADY_OVER = 1000
_UNDECLARED = "none"  # unlike None, it overrules the chances that a file keeps


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Make these with :meth:`of` from what a user gave. ``estimate`` explains each.

    Attributes:
        delta: As it was asked for, whatever a method then makes of it.
        steady_over: The trials in a window of the mean fidelity.
        circuits: The chance with which each circuit is declared to be drawn.
        define: The circuits that ``predict`` and ``circuits`` may name.
    """

    method: str = "exact"
    delta: float = 0.01
    noise: Noise = field(default_factory=Noise)
    target: str = "phi+"
    precision: float | None = None
    steady_over: int = STEADY_OVER
    predict: str | None = None
    circuits: Mapping[str, float] | None = field(default=None, hash=False)
    define: Catalogue = BUILT_IN
    only_kept: bool = False

    @classmethod
    def of(cls, **given: Any) -> Self:
        """Refuse a wrong value, before any data are read. None stands for the default."""
        given = {name: value for name, value in given.items() if value is not None}
        catalogue = given["define"] = Catalogue.of(given.get("define"))
        if "steady_over" in given:
            given["steady_over"] = checks.whole("steady_over", given["steady_over"], 10, 10**6)
        if "predict" in given:
            given["predict"] = _distillation(catalogue.named(given["predict"])).name
        if given.get("circuits") == _UNDECLARED:
            del given["circuits"]
        if "circuits" in given:
            given["circuits"] = circuit_shares(given["circuits"], catalogue)
        settings = cls(**given)
        settings._check()
        return settings

    @classmethod
    def names(cls) -> tuple[str, ...]:
        return tuple(each.name for each in fields(cls))

    def _check(self) -> None:
        if not isinstance(self.noise, Noise):
            kind = type(self.noise).__name__
            raise TypeError(f"noise must be made by Noise.from_dict, got {kind}")
        checks.one_of("method", self.method, METHODS)
        if not 1e-100 <= self.delta < 1:
            raise InputError(
                f"delta must lie between 1e-100 and 1, got {self.delta}; for 99% confidence "
                "use 0.01"
            )
        if self.precision is not None:
            checks.precision(self.precision)
        bell_index(self.target)
        if not isinstance(self.only_kept, bool):
            raise InputError(f"`only_kept` must be true or false, got {self.only_kept!r}")
        named = filter(None, [*(self.circuits or ()), self.predict])
        check_covers(self.noise, map(self.define.named, named))
        if self.method == "paper":
            check_paper_noise(self.noise)
            if self.predict not in (None, DOUBLE_ZX.name):
                raise InputError(
                    f"method paper predicts only double-zx, and `predict` is {self.predict}; use "
                    "exact or anytime"
                )


def _distillation(circuit: Circuit) -> Circuit:
    if not circuit.keeps_a_pair:
        raise InputError(
            f"`predict` takes a distillation, such as single-y; {circuit.name} keeps no pair"
        )
    return circuit.base
