import numpy as np
import pytest

from quad_sysid.logs.clock import repair_clocks


@pytest.mark.parametrize("jump_s", [-0.4, -1000.0, 50.0])
def test_topics_stay_aligned_across_a_jump(jump_s):
    true_s = {"imu": np.arange(0, 10, 0.01), "motors": np.arange(0.003, 10, 0.012)}
    stamps = {topic: 2000 + times + jump_s * (times > 5) for topic, times in true_s.items()}
    offsets = []
    for topic, (kept, time_s) in repair_clocks(stamps).items():
        assert len(kept) == len(true_s[topic]) and (np.diff(time_s) > 0).all()
        offsets.append((time_s - true_s[topic])[[0, -1]])
    assert offsets[0] == pytest.approx(offsets[1], abs=1e-9)


def test_duplicate_reordered_and_stale_samples_are_mended():
    stamps = 100 + np.array([-60, 0, 1, 1, 3, 2, 4, 5, 6, 7, 8, 9]) * np.r_[1, [0.01] * 11]
    _, time_s = repair_clocks({"imu": stamps})["imu"]
    assert time_s == pytest.approx(100 + 0.01 * np.arange(10))
