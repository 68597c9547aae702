"""Elementary functions against the C library."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_mpmrf.core import elementary


@given(st.floats(-700, 700), st.floats(-0.999, 1e6))
def test_elementary_functions_match_libm(x, u):
    assert elementary.exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)
    assert elementary.expm1(x) == pytest.approx(math.expm1(x), rel=1e-15, abs=0)
    assert elementary.log(math.exp(x)) == pytest.approx(math.log(math.exp(x)), rel=1e-15, abs=0)
    assert elementary.log1p_over(u) == pytest.approx(math.log1p(u) / u if u else 1, rel=1e-15)
