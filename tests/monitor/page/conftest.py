import pytest

from distimator.monitor.page import follower, trend
from distimator.storage.analysis import timeline


@pytest.fixture
def few_marks(monkeypatch):
    """Making a thousand marks is most of a small file's cost, and only a deep zoom needs them."""
    monkeypatch.setattr(timeline, "_MOST_MARKS", 64)


@pytest.fixture
def slow_computer(monkeypatch, few_marks):
    """Each request reads 2,048 rows and makes three estimates, whatever the time."""
    monkeypatch.setattr(follower, "_FRESH_S", -1)
    monkeypatch.setattr(follower, "_READ_ROWS", 2048)
    monkeypatch.setattr(follower, "_READ_S", -1)
    monkeypatch.setattr(trend, "_BUDGET_S", -1)
