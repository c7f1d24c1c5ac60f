import numpy as np
import pytest
from logs.corruption import FORMATS, corrupted, intact_log
from logs.log_builders import saved, sliced

from quad_sysid.api import identify
from quad_sysid.errors import QuadSysidError
from quad_sysid.logs import read_log
from quad_sysid.logs.observer import Observer
from quad_sysid.simulation.body import X500

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("kind", FORMATS)
def test_damage_ends_in_a_flight_or_in_our_error(tmp_path, kind):
    content, read_count = intact_log(kind, sliced(slice(1000, 1300)), tmp_path), 0
    for seed in range(40):
        path = saved(tmp_path, corrupted(content, seed), "spoiled")
        try:
            flight = read_log(path, observer=Observer(topic_times_s={} if seed % 2 else None))
        except QuadSysidError as error:
            assert "spoiled" in str(error), seed
            continue
        read_count += 1
        for stream in (flight.specific_force, flight.body_rate, flight.commands):
            assert (np.diff(stream.time_s) > 0).all(), seed
            assert len(stream.values) == len(stream.time_s), seed
    assert read_count or kind.endswith(("file", "storage"))  # these are one compressed block


@pytest.mark.parametrize("kind", ["ulog", "crazyflie", "mcap none", "sqlite3 none"])
def test_damage_gives_no_wrong_value_called_good(tmp_path, kind):
    content, checked = intact_log(kind, sliced(slice(None)), tmp_path), 0
    for seed in range(60):
        try:
            model = identify(saved(tmp_path, corrupted(content, seed)), X500.vehicle)
        except QuadSysidError:
            continue
        for name in model.usable_values().keys() & {"hover_command", "inertia_xx", "inertia_yy"}:
            assert model.require(name) == pytest.approx(X500.truth()[name], rel=0.15), seed
            checked += 1
        if checked >= 6:
            break
    assert checked >= 6
