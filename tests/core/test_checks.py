import math
from decimal import Decimal

import numpy as np
import pytest

from distimator.core import InputError, checks
from distimator.storage import analyze_many

NO_NUMBERS = [None, "3", math.nan, [1, 2], np.array([1, 2]), 1j]


@pytest.mark.parametrize("value", [1, 1.0, True, np.uint8(1), np.float32(1), np.array(1)])
def test_a_whole_number_of_any_type_comes_back_as_an_int(value):
    assert repr(checks.whole("size", value, 1, 10)) == "1"


@pytest.mark.parametrize("value", [*NO_NUMBERS, 0, 1.5, math.inf])
def test_what_is_no_whole_number_is_refused_by_name(value):
    with pytest.raises(InputError, match="`size` must be a whole number, 1 or more, got"):
        checks.whole("size", value, 1)


@pytest.mark.parametrize("value", [*NO_NUMBERS, -1, math.inf, Decimal(1)])
def test_what_is_no_finite_number_is_refused_by_name(value):
    with pytest.raises(InputError, match="`rate` must be a number, 0 or more, got"):
        checks.number("rate", value, 0)


@pytest.mark.parametrize("jobs", [1.5, math.inf, True])
def test_jobs_takes_what_the_first_release_took(jobs):
    (result,) = analyze_many(["missing.h5"], jobs=jobs)
    assert "no file" in result.error
