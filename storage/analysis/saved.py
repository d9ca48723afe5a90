"""Takes back from a saved result all that its counts alone would forget."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from distimator.core import InputError
from distimator.estimator import (
    About,
    Alarm,
    Histogram,
    Losses,
    Settings,
    Tally,
    about,
    direct_counts,
    not_about,
)

from .run_estimate import Origin
from .selection import Selection

Saved = Mapping[str, Any]

_GROUPS = "the saved groups and cut-offs, which only the original data can give again"


def saved_origin(saved: Saved, files: tuple[str, ...]) -> Origin:
    with _reading(files[0]):
        cuts = {name: tuple(cut) for name, cut in saved.get("selection", {}).items()}
        ignored = [str(each) for each in saved.get("ignored", ())]
        if "groups" in saved:
            ignored.append(_GROUPS)
        return Origin(
            files=files,
            run_id=_optional(saved, "run_id", str),
            simulated=_optional(saved, "simulated", bool),
            ended=_optional({"ended": "imported", **saved}, "ended", str),
            failure=_optional(saved, "failure", str),
            losses={
                str(side): Losses(**{kind: int(rows) for kind, rows in each.items()})
                for side, each in saved.get("losses", {}).items()
            },
            accidental_share=_optional(saved, "accidental_share", int | float),
            selection=Selection(**cuts),
            fixed_size=_fixed_size(saved),
            threshold=_optional(saved, "threshold", int | float),
            excluded=int(saved.get("excluded", 0)),
            ignored=tuple(ignored),
            saved=True,
            recording=_optional(saved, "recording", Mapping),
        )


def saved_alarms(saved: Saved, name: str) -> list[Alarm]:
    """Return the alarms that the data raised, without those that depend on the analysis."""
    with _reading(name):
        if "tally" in saved:
            return not_about(Tally.from_dict(saved["tally"]).alarms, About.STOPPING)
        return not_about(_warnings(saved), About.STOPPING, About.ANALYSIS)  # from release 0.1.0


def saved_tally(saved: Saved, name: str, histogram: Histogram, settings: Settings) -> Tally:
    """The signs and the mean fidelity are for one target. Edited counts keep only the alarms."""
    alarms = saved_alarms(saved, name)
    tally = Tally.of(histogram, target=settings.target, only_kept=bool(saved.get("only_kept")))
    with _reading(name):
        if "tally" in saved and (whole := Tally.from_dict(saved["tally"])).histogram == histogram:
            tally = replace(whole, alarms=())
    if settings.only_kept and not tally.only_kept:
        if tally.order_checked and about(alarms, About.DETECTOR):
            raise InputError(
                f"{name} was saved without `only_kept`, and its alarms may come from that; analyze "
                "the original data again"
            )
        # Among the trials that passed, a check that never varies is no stuck detector.
        stuck = Tally.of(histogram, target=settings.target, only_kept=True).alarms
        tally, alarms = (
            replace(tally, only_kept=True, alarms=stuck),
            not_about(alarms, About.DETECTOR),
        )
    if settings.target != saved["target"]:
        tally, alarms = replace(tally, mean=None, negative=()), not_about(alarms, About.SIGN)
    blank = replace(tally, target=settings.target, precision=settings.precision, alarms=())
    return blank.with_alarms([*alarms, *tally.alarms])


def saved_direct(saved: Saved, name: str) -> dict[str, tuple[int, int]]:
    with _reading(name):
        counts = saved.get("direct_counts", {})
        return direct_counts(**{basis: counts.get(basis) for basis in ("xx", "yy", "zz")})


def saved_parts(saved: Saved) -> list[Saved]:
    """Return the results that a pooled one was made of, if it has them in full."""
    parts = saved.get("results") if saved.get("ended") == "pooled" else None
    whole = isinstance(parts, list) and all(isinstance(p, dict) and "tally" in p for p in parts)
    return parts if parts and whole else []


def _warnings(saved: Saved) -> list[Alarm]:
    return [
        Alarm(code=str(each["code"]), message=str(each["message"]), triplet=each.get("triplet"))
        for each in saved.get("warnings", ())
    ]


def _fixed_size(saved: Saved) -> bool | None:
    if "fixed_size" in saved:
        fixed: bool | None = _optional(saved, "fixed_size", bool)
        return fixed
    if about(_warnings(saved), About.STOPPING):
        return False
    if saved.get("ended", "imported") in ("imported", "unknown", "triplets", "duration"):
        return None
    return False if saved.get("method") == "anytime" else None


def _optional(saved: Saved, key: str, kind: Any) -> Any:
    if not isinstance(value := saved.get(key), kind | None):
        raise TypeError(f"{key} is {value!r}")
    return value


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{name} is a saved result, but has been changed or damaged "
            f"({type(error).__name__}: {error}); analyze the original data again"
        ) from None
