"""The excitation's time follows PX4's, but no stamp can stop it or make it jump."""

import numpy as np
import pytest

from quad_sysid.piloting.signal_clock import SignalClock

STEP_S = 0.02
TIMES_S = np.arange(0, 4, STEP_S)
LATER = TIMES_S > 1


def steps_s(leads_s):
    clock = SignalClock()
    pairs = zip(TIMES_S, 500 + leads_s, strict=True)
    return np.array([clock.step_s(now_s, STEP_S, lead_s) for now_s, lead_s in pairs])


def test_time_that_a_simulated_px4_loses_is_lost_to_the_signal_too():
    assert steps_s(-0.15 * LATER).sum() == pytest.approx(4 - 0.15)


@pytest.mark.parametrize(
    "leads_s",
    [-0.1 * (LATER & (TIMES_S < 1.2)), 1.7e9 * LATER, -30.0 * LATER],
    ids=["late messages", "a clock set to the date", "a clock set back"],
)
def test_what_is_no_lost_time_changes_nothing(leads_s):
    assert steps_s(leads_s) == pytest.approx(STEP_S)


@pytest.mark.parametrize(
    "leads_s",
    [-TIMES_S, np.random.default_rng(0).uniform(-2, 2, len(TIMES_S))],
    ids=["frozen stamps", "wild stamps"],
)
def test_it_never_stands_still_or_jumps(leads_s):
    assert steps_s(leads_s) == pytest.approx(STEP_S, rel=0.501)
