import numpy as np
import pytest

from quad_sysid.quantiles import median, percentile


@pytest.mark.parametrize("shape", [1, 2, 7, 100, (6, 3)])
def test_they_agree_with_numpy(shape):
    values = np.random.default_rng(0).normal(size=shape).round(1)
    assert median(values) == pytest.approx(np.median(values))
    for percent in (0, 5, 37.5, 99, 100):
        assert percentile(values, percent) == pytest.approx(np.percentile(values, percent))
