import contextlib

import pytest

from distimator.monitor.figures import style
from distimator.monitor.report import history, page


@pytest.fixture(scope="module", autouse=True)
def _few_convergence_points():
    """Each point is a whole estimate, and five test the curve as well as two dozen."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(history, "_CONVERGENCE_POINTS", 5)
        yield


@pytest.fixture(scope="module", autouse=True)
def truetype():
    """Embedding TrueType is half of a figure's cost, so only the report that tests it does so."""
    ours = dict(style._SETTINGS)

    @contextlib.contextmanager
    def settings(values):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(style, "_SETTINGS", values)
            yield

    with settings(ours | {"pdf.fonttype": 3}):
        yield lambda: settings(ours)


@pytest.fixture
def no_figures(monkeypatch):
    """For a test of the page's text alone."""
    monkeypatch.setattr(page, "exhibits", lambda _: [])
