import numpy as np
import pytest

from quad_sysid.px4.allocation import Allocator

SQUARE = {"CA_ROTOR_COUNT": 4} | {
    f"CA_ROTOR{index}_{key}": value
    for index, (x, y) in enumerate([(1, 1), (-1, -1), (1, -1), (-1, 1)])
    for key, value in {"PX": 0.2 * x, "PY": 0.2 * y, "KM": 0.05 * x * y}.items()
}


def allocate(torque, lift, **parameters):
    allocator = Allocator.from_parameters(SQUARE | parameters)
    return allocator.allocate(np.array(torque, float), np.array([0.0, 0.0, -lift]))


def test_a_square_quadrotor_gets_the_classic_mix():
    a = np.sqrt(0.5)
    expected = [
        [-a, a, 1, 0, 0, -1],
        [a, -a, 1, 0, 0, -1],
        [a, a, -1, 0, 0, -1],
        [-a, -a, -1, 0, 0, -1],
    ]
    assert Allocator.from_parameters(SQUARE).mix == pytest.approx(np.array(expected))


def test_yaw_may_cost_a_margin_of_full_thrust():
    assert allocate([0, 0, 0.5], 1.0) == pytest.approx([1, 1, 0.7, 0.7])
    assert allocate([0, 0, 0.5], 1.0, CA_METHOD=0) == pytest.approx([1, 1, 0.5, 0.5])


def test_only_airmode_raises_thrust_for_torque():
    roll = [0.2 * np.sqrt(2), 0, 0]
    assert allocate(roll, 0.1) == pytest.approx([0, 0.2, 0.2, 0])
    assert allocate(roll, 0.1, MC_AIRMODE=1) == pytest.approx([0, 0.4, 0.4, 0])
    assert allocate([0, 0, 0.2], 0.1, MC_AIRMODE=1) == pytest.approx([0.2, 0.2, 0, 0])
    assert allocate([0, 0, 0.2], 0.1, MC_AIRMODE=2) == pytest.approx([0.4, 0.4, 0, 0])


@pytest.mark.parametrize(
    "change", [{"CA_ROTOR_COUNT": 0}, {"SYS_CTRL_ALLOC": 0}, {"CA_ROTOR1_PX": np.nan}]
)
def test_parameters_without_rotors_give_no_allocator(change):
    assert Allocator.from_parameters(SQUARE | change) is None
