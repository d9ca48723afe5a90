"""What the server sends for each of its routes."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any
from urllib.parse import parse_qsl

from distimator.core import InputError, reworded

from ..markup import render
from ..status import Banner
from .follower import Follower
from .plot import Zoom

ROUTES = {
    "/": "text/html",
    "/panels": "text/html",
    "/status.json": "application/json",
    "/metrics": "text/plain",
    "/favicon.ico": "image/svg+xml",
}
_LONGEST_ECHO = 60  # characters
_OUR_WORDS = ("message", "headline", "detail", "advice", "state", "failure")


def answer(
    follower: Follower, route: str, query: str, nonce: str, reword: Callable[[str], str] = str
) -> str:
    """The page comes whole, with its numbers, style and script, in case the server then ends."""
    if route == "/favicon.ico":
        return render("page/icon.html")
    if route == "/metrics":
        from .metrics import exposition  # late, so that only a scrape loads Prometheus's library

        follower.refresh()
        return exposition(follower)
    zoom = _zoom(query)
    follower.refresh()
    if route == "/status.json":
        return json.dumps(reworded(_status(follower), reword, _OUR_WORDS), allow_nan=False)
    return render(
        "page/page.html" if route == "/" else "page/panels.html",
        follower=follower,
        status=follower.status,
        banner=_banner(follower),
        plot=follower.plot(zoom),
        reword=reword,
        nonce=nonce if route == "/" else None,
    )


def content_type(route: str) -> str:
    if route == "/metrics":
        from .metrics import CONTENT_TYPE

        return CONTENT_TYPE
    return f"{ROUTES[route]}; charset=utf-8"


def echoed(text: str) -> str:
    """Quote a part of a request, cut short and with nothing in it that could drive a terminal."""
    quoted = ascii(text[:_LONGEST_ECHO])
    return quoted if len(text) <= _LONGEST_ECHO else f"{quoted}..."


def _zoom(query: str) -> Zoom:
    given = dict(parse_qsl(query))
    try:
        start, stop = (float(given[end]) if end in given else None for end in ("from", "to"))
    except ValueError:
        start, stop = math.nan, None
    if not math.isfinite((start or 0) + (stop or 0)):
        raise InputError(
            f"In the query {echoed(query)}, from and to must be numbers along the plot's axis. "
            "Write them as in ?from=0&to=60, or leave them out for the whole run."
        )
    return start, stop


def _banner(follower: Follower) -> Banner:
    if reason := follower.unreadable:
        return Banner(mood="dead", headline="NOT LIVE: the run file cannot be read", detail=reason)
    return follower.status.banner


def _status(follower: Follower) -> dict[str, Any]:
    """Other dashboards rely on these keys, which docs/reference/server.md lists."""
    status, progress, banner = follower.status, follower.status.progress, _banner(follower)
    return {
        "file": follower.path.name,
        "source": status.source,
        "live": status.is_live and not follower.unreadable,
        "state": status.state,
        "mood": banner.mood,
        "headline": banner.headline,
        "detail": banner.detail,
        "unix_s": status.now_unix_s,
        "last_triplet_unix_s": progress.last_triplet_unix_s,
        "stored": progress.stored,
        "rate": progress.rate if status.is_live else 0.0,
        "losses": status.losses,
        "alarms": [{"code": each.code, "message": each.message} for each in status.alarms],
        "episodes": [asdict(each) for each in progress.episodes],
        "recent_fidelity": _recent_fidelity(follower),
        "result": status.result.to_dict(),
    }


def _recent_fidelity(follower: Follower) -> dict[str, Any] | None:
    recent = follower.recent()
    if recent is None or recent.fidelity is None:
        return None
    claim = recent.fidelity
    return {
        "value": claim.value,
        "low": claim.low,
        "high": claim.high,
        "trials": recent.trials,
        "conditions": list(claim.conditions),
    }
