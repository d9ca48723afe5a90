import pytest

from distimator.monitor.report import history


@pytest.fixture(scope="module", autouse=True)
def _few_convergence_points():
    """Each point is a whole estimate, and five test the curve as well as two dozen."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(history, "_CONVERGENCE_POINTS", 5)
        yield
