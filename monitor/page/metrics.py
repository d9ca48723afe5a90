"""A run's numbers for Prometheus. Alert rules rely on the names in docs/reference/server.md."""

import math
from collections.abc import Iterator

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from distimator.estimator import Claim

from ..words import printable
from .follower import Follower

# Every scraper gets the plain format, because OpenMetrics does not let a counter be NaN.
_encode, CONTENT_TYPE = choose_encoder("text/plain")


def exposition(follower: Follower) -> str:
    """Return the run as of the follower's latest refresh, in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_RunCollector(follower))
    return _encode(registry).decode()


class _RunCollector(Collector):
    def __init__(self, follower: Follower) -> None:
        self._follower = follower

    def collect(self) -> Iterator[Metric]:
        follower, status = self._follower, self._follower.status
        # A file that cannot be read leaves its last status behind, which must not pass as news.
        known = not follower.unreadable
        judged, progress = status.findings.verdict, status.progress
        recent = follower.recent()

        yield from _interval(
            "distimator_fidelity",
            "The fidelity of the whole run",
            judged.claim("state") if known else None,
        )
        yield from _interval(
            "distimator_recent_fidelity",
            "The fidelity of the newest trials alone",
            recent.fidelity if recent else None,
        )
        yield _gauge(
            "distimator_valid",
            "1 if the estimate of the whole run holds, 0 if it is void.",
            judged.holds("state") if known else None,
        )
        yield CounterMetricFamily(
            "distimator_trials_total",
            "The trials stored in the file.",
            value=progress.stored if known else math.nan,
        )
        yield _gauge(
            "distimator_last_trial_timestamp_seconds",
            "The Unix time at which the last trial came.",
            progress.last_triplet_unix_s if known else None,
        )
        yield _gauge(
            "distimator_recorder_alive",
            "1 while the recorder is seen to write. 0 if it has ended or died, "
            "or if the file cannot be read.",
            known and status.is_live,
        )
        yield _alarms([each.code for each in status.alarms] if known else [])
        yield InfoMetricFamily(
            "distimator_run",
            "The file's name, and whether its trials are SIMULATED, HARDWARE or IMPORTED.",
            value={"file": printable(follower.path.name), "source": status.source},
        )


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return GaugeMetricFamily(name, meaning, value=math.nan if value is None else float(value))


def _interval(name: str, meaning: str, claim: Claim | None) -> Iterator[Metric]:
    value, low, high = (claim.value, claim.low, claim.high) if claim else (None, None, None)
    yield _gauge(name, f"{meaning}. NaN if it is void or unknown.", value)
    yield _gauge(f"{name}_low", f"{meaning}, lower bound.", low)
    yield _gauge(f"{name}_high", f"{meaning}, upper bound.", high)


def _alarms(codes: list[str]) -> Metric:
    family = GaugeMetricFamily(
        "distimator_alarm", "1 for each alarm that is raised now.", labels=["code"]
    )
    # Two silent nodes share one code, and a scrape may name a series only once.
    for code in dict.fromkeys(codes):
        family.add_metric([code], 1)
    return family
