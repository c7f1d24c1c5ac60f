"""How long a whole model rests between refits."""

from types import SimpleNamespace

import numpy as np
import pytest

from quad_sysid.online.schedule import Rest


@pytest.mark.parametrize(
    ("rate_rad_s", "efficiency", "settled", "due_s"),
    [(1.0, 1.0, False, 3), (1.0, 1.0, True, 10), (0.0, 0.98, True, 3), (0.0, 1.0, False, 20)],
    ids=["manoeuvres", "manoeuvres once settled", "a drift in thrust", "a hover"],
)
def test_a_refit_is_due_as_soon_as_the_flight_could_teach(rate_rad_s, efficiency, settled, due_s):
    trim = SimpleNamespace(force_g=np.zeros((50, 3)), efficiency=np.full(50, efficiency))
    rest = Rest(0.0, settled).after(rate_rad_s * np.outer([1, -1], np.ones(3)), trim)
    assert rest.is_over(due_s) and not rest.is_over(due_s - 1)
