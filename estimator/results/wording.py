"""Numbers as text. Bounds are rounded outwards, so that what is shown still holds."""

import math
from collections.abc import Sequence

from distimator.core import BELL_STATES

from ..data.triplets import bell_index
from ..model.states import powers_named
from .alarms import ranked, rule_of
from .claims import Claim, mean_part
from .quantities import Quantities

_EXPONENTS = {1: "", 2: "²", 3: "³", 4: "⁴", 5: "⁵"}


def product_words(powers: Sequence[int]) -> str:
    """Write aⁱbʲcᵏ, as in ZZ × XX². Since c is -YY, an odd power of it has a minus sign."""
    factors = zip(("ZZ", "XX", "YY"), powers, strict=True)
    words = " × ".join(name + _EXPONENTS[power] for name, power in factors if power)
    return f"-{words}" if powers[2] % 2 else words


def correlation_words(name: str) -> str:
    """Write a key of a result's ``correlations`` or ``products``."""
    return product_words(powers_named(name))


def decimals(epsilon: float) -> int:
    """Return enough decimal places to show two digits of a bound."""
    return min(max(4, 1 - math.floor(math.log10(max(epsilon, 1e-15)))), 14)


def interval(low: float, high: float, places: int) -> str:
    scale = 10**places
    low, high = math.floor(low * scale) / scale, math.ceil(high * scale) / scale
    return f"[{low:.{places}f}, {high:.{places}f}]"


def bounded(value: float | None, low: float, high: float) -> str:
    """Write a value with its interval, or the interval alone where there is no value."""
    places = decimals((high - low) / 2) if high > low else 4
    return ("" if value is None else f"{value:.{places}f} ") + interval(low, high, places)


def brief_places(low: float, high: float) -> int:
    """Return enough decimal places to show one digit of an error bar, and at least two."""
    return max(2, -math.floor(math.log10(max((high - low) / 2, 1e-14))))


def briefly(value: float | None, low: float, high: float) -> str:
    """Write a value with its interval in few digits, as in a sentence."""
    places = brief_places(low, high)
    return ("" if value is None else f"{value:z.{places}f} ") + interval(low, high, places)


def listed(words: Sequence[str], last: str = "and") -> str:
    """Join words as in "XX, YY and ZZ"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def upper_bound(value: float) -> str:
    places = decimals(value)
    return f"{math.ceil(value * 10**places) / 10**places:.{places}f}"


def confidence(delta: float) -> str:
    return f"{100 * (1 - delta):.10g}% confidence" if delta > 1e-8 else f"delta {delta:g}"


def four_counts(both: int, z_only: int, x_only: int, neither: int) -> str:
    return f"both {both:,}, Z only {z_only:,}, X only {x_only:,}, neither {neither:,}"


def weight_names(target: str) -> list[str]:
    """Name the Bell state of each weight, for a pair heralded as the target."""
    return [BELL_STATES[k ^ bell_index(target)] for k in range(4)]


def remarks_on(claim: Claim, result: Quantities) -> list[str]:
    """Return the sentences that the table of alarms attaches to a claim, for a paper's methods."""
    part = mean_part(result.average) if claim.name == "average" else claim.name
    remarks = (rule_of(each.code).remark for each in ranked([*result.warnings, *result.notes]))
    return [each.sentence for each in remarks if each and part in each.parts]
