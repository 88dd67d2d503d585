"""Both dense solvers on tables with no geometry."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rms_ot.flow.dense import solver as dense
from rms_ot.runtime.simd import padded
from tests.flow.checks import check_optimum


@given(st.integers(0, 2**32), st.integers(1, 200), st.sampled_from([2, 5, 10**4]), st.booleans())
def test_the_optimum_is_proved(seed, n, values, is_matching):
    rng = np.random.default_rng(seed)
    a = rng.integers(1, 2 if is_matching else 9, n)
    b, table = rng.permutation(a), rng.integers(values, size=(n, padded(n))).astype(float)
    optimum = dense.solve(table, a, b, is_matching, 0.0)
    check_optimum(optimum, table[:, :n], np.ones((n, n), bool), a, b)
