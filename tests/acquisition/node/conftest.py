import contextlib

import pytest
from runs import unique

from distimator.acquisition import Node


@pytest.fixture
def serve(tmp_path):
    with contextlib.ExitStack() as held:

        def start(detector, spool=None, **options):
            return held.enter_context(
                Node(detector, tmp_path / (spool or unique("spool")), **options)
            )

        yield start


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"
