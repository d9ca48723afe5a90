"""Tests the declared chances against the circuits that came. No bit enters."""

import numpy as np
from scipy import special

from ..bounds.declared import Declared
from ..data.alarm import Alarm
from ..results.alarms import DECLARATION, Standing
from ..results.evidence import Evidence
from ..results.settings import Settings

_FALSE_ALARM = 1e-6  # at one look; a live run is looked at again and again


def check_declaration(
    evidence: Evidence, settings: Settings
) -> tuple[Declared | None, list[Alarm]]:
    """Return the chances, if any were declared, and the alarm if the data contradict them."""
    if settings.circuits is None:
        return None, []
    found = _contradiction(evidence, settings)
    raised = [] if found is None else [_alarm(found)]
    declared = Declared(
        chances={settings.define.named(name): each for name, each in settings.circuits.items()},
        borne_out=Standing([*evidence.alarms, *raised]).holds(DECLARATION),
    )
    return declared, raised


def _contradiction(evidence: Evidence, settings: Settings) -> str | None:
    chances, came = settings.circuits or {}, evidence.total().circuits
    if others := [name for name in came if name not in chances]:
        return f"they give no chance to {others[0]}"
    trials = sum(came.values())
    counts = np.array([came.get(name, 0) for name in chances], float)
    deviances = 2 * special.kl_div(counts, trials * np.array([*chances.values()]))
    if len(chances) > 1 and special.chdtrc(len(chances) - 1, deviances.sum()) < _FALSE_ALARM:
        name = list(chances)[deviances.argmax()]
        share = came.get(name, 0) / trials
        return f"{name} came in {100 * share:.3g}% of the trials, not {100 * chances[name]:.3g}%"
    if evidence.uneven and len(chances) > 1:
        return "the circuits were not spread evenly through the data"
    return None


def _alarm(contradiction: str) -> Alarm:
    return Alarm(
        code="circuits_differ",
        message=f"The declared chances do not fit: {contradiction}. The bounds do without them, "
        "and are wider. Check whether the mix was changed, or some circuits lose more trials than "
        "others. If the mix is not meant to be fixed, give `circuits` as none.",
    )
