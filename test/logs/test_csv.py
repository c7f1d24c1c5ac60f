from pathlib import Path

import numpy as np
import pytest
from logs.log_builders import csv_text, flown_topics, saved

from quad_sysid.api import identify, read_logs
from quad_sysid.errors import LogError
from quad_sysid.files.columns_file import parse_columns
from quad_sysid.files.vehicle_template import frame_rotors
from quad_sysid.simulation.body import X500
from quad_sysid.vehicle import Vehicle

CONFIG = Path(__file__).parents[2] / "config"
FLU = [1, 1, -1, -1, 1, -1, -1, 1, 1, 1, 1]


def text(factors=1.0):
    return csv_text(flown_topics(), factors)


def read(folder, content, columns=None):
    path = saved(folder, content if isinstance(content, bytes) else content.encode(), "log.csv")
    return read_logs([path], columns=columns and parse_columns(columns, "columns"))[0]


def assert_same(flight, other):
    for name in ("specific_force", "body_rate", "commands"):
        for part in ("time_s", "values"):
            found, expected = (getattr(getattr(entry, name), part) for entry in (flight, other))
            np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_default_columns_give_a_model(tmp_path):
    model = identify(saved(tmp_path, text().encode(), "log.csv"), X500.vehicle)
    assert model.require("inertia_xx") == pytest.approx(X500.truth()["inertia_xx"], rel=0.03)


@pytest.mark.parametrize(
    "resave",
    [
        lambda t: t.encode("utf-8-sig"),
        lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda t: ("Flug \xfcber der Wiese;;\n\n" + t.replace(",", ";").replace(".", ",")).encode(
            "cp1252"
        ),
        lambda t: t.replace("\n", "\n,,,,,,,,,,\n", 50).upper(),
        lambda t: '"' + t.strip().replace(",", '","').replace("\n", '"\r"') + '"',
    ],
    ids=["mark", "tabs", "german", "empty rows", "quoted"],
)
def test_it_reads_the_same_as_spreadsheets_save_it(tmp_path, resave):
    assert_same(read(tmp_path, resave(text())), read(tmp_path, text()))


def test_a_columns_file_gives_names_units_frame_and_range(tmp_path):
    factors = np.multiply(FLU, [1e3, *[1 / 9.81] * 3, *[180 / np.pi] * 3, *[2047] * 4])
    columns = {
        "time": {"column": "Zeit", "unit": "ms"},
        "acceleration": {"unit": "g"},
        "rate": {"unit": "deg/s"},
        "frame": "flu",
        "commands": {"range": [0, 2047]},
    }
    other = read(tmp_path, text(factors).replace("time", "Zeit"), columns)
    assert_same(other, read(tmp_path, text()))


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        ([1e6] + [1] * 10, "unit of time"),
        ([1] + [1 / 9.81] * 3 + [1] * 7, "accelerometer usually reads 0.1 g"),
        (FLU, "Set frame to flu"),
        ([1] * 4 + [57.3] * 3 + [1] * 4, "deg/s"),
        ([1] * 7 + [1000] * 4, "Give their range"),
    ],
)
def test_a_unit_or_frame_that_the_data_contradicts_is_named(tmp_path, factors, cause):
    with pytest.raises(LogError, match=cause):
        read(tmp_path, text(factors))


def test_millivolts_are_not_read_as_volts(tmp_path):
    header, _, rows = text().partition("\n")
    with pytest.raises(LogError, match="voltage is usually 1.5e"):
        read(tmp_path, f"{header},voltage\n" + rows.replace("\n", ",15000\n"))


def test_a_missing_column_is_named_beside_those_found(tmp_path):
    with pytest.raises(LogError, match="no column gyro_x.*It has time.*--columns"):
        read(tmp_path, text().replace("gyro_x", "p"))


def test_the_samples_give_their_hover_command(flights):
    iris = Vehicle(1.5, frame_rotors("quad_x", 0.25))
    for log, vehicle, columns, hover in (
        ("nanobench_figure8", CONFIG / "crazyflie.yaml", "nanobench", 0.835),
        ("gazebo_iris", iris, "data_driven_dynamics", 0.715),
    ):
        path, columns = flights / "csv" / f"{log}.csv", CONFIG / f"columns_{columns}.yaml"
        model = identify(path, vehicle, columns=columns)
        assert model.require("hover_command") == pytest.approx(hover, rel=0.02)
