import numpy as np
import pytest

from quad_sysid.quantiles import median, median_step, percentile


@pytest.mark.parametrize("shape", [1, 2, 7, 100, (6, 3)])
def test_they_agree_with_numpy(shape):
    values = np.random.default_rng(0).normal(size=shape).round(1)
    assert median(values) == pytest.approx(np.median(values))
    for percent in (0, 5, 37.5, 99, 100):
        assert percentile(values, percent) == pytest.approx(np.percentile(values, percent))


def test_the_usual_step_is_that_of_most_of_a_long_log():
    steps_s = np.concatenate([np.full(4000, 0.1), np.tile([0.004, 0.004, 0.008, 3.0, 0.004], 9000)])
    assert median_step(np.cumsum(steps_s)) == pytest.approx(0.004)
    assert median_step(np.array([1.0, 2.0, 4.0])) == 1.5 and median_step(np.ones(1)) == 0
