import numpy as np
import pytest

from quad_sysid.px4.clock import repair_clocks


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


@pytest.mark.parametrize("late_topic", ["imu", "motors"])
@pytest.mark.parametrize("burst", [2, 6, 12])
def test_a_burst_of_late_messages_is_no_jump(late_topic, burst):
    true_s = 100 + np.arange(1000) / 100
    order = np.argsort(true_s + 0.3 * (np.abs(np.arange(1000) - 500) <= burst / 2))
    stamps = {"imu": true_s, "motors": true_s} | {late_topic: true_s[order]}
    for _, time_s in repair_clocks(stamps).values():
        assert time_s == pytest.approx(true_s)
