import sys
from dataclasses import replace

import numpy as np
import pytest
from log_builders import saved
from mavlink_support import flown_steps, restamped, tlog_frames

from quad_sysid.api import identify
from quad_sysid.cli.main import main
from quad_sysid.errors import LogError, VehicleError
from quad_sysid.files.result_file import parse_result
from quad_sysid.logs import read_log
from quad_sysid.mavlink.frames import FrameScanner, dialect
from quad_sysid.simulation.body import X500

CURVED = replace(X500, vehicle=replace(X500.vehicle, thrust_model_factor=0.3))
CHECKED = ("motor_lag", "hover_command", "inertia_xx", "inertia_yy", "yaw_ratio")


def subjects(model):
    return [entry["subject"] for entry in model.details["suppositions"]]


def assert_true(model, body=X500):
    for name in CHECKED:
        assert model.require(name) == pytest.approx(body.truth()[name], rel=0.03), name


def test_the_parameters_give_geometry_range_and_factor_across_the_stamps_wrap(tmp_path):
    steps = restamped(flown_steps(CURVED), 2**32 - 18_000_000)
    log = saved(tmp_path, tlog_frames(steps, CURVED), "flight.tlog")
    assert np.diff(read_log(log).commands.time_s) == pytest.approx(0.004)
    assert_true(model := identify(log, mass=2.064), CURVED)
    assert not model.warnings
    assert main(["inspect", str(log)]) == 0


def test_without_parameters_the_range_is_the_vehicles_or_what_the_outputs_show(tmp_path):
    log = saved(tmp_path, tlog_frames(flown_steps(CURVED), CURVED, parameters=False))
    model = identify(log, replace(CURVED.vehicle, output_range=(1100, 1900)))
    assert_true(model, CURVED)
    assert not model.warnings
    assert parse_result(model.to_json(), "result").vehicle == model.vehicle
    assert "output_range" not in subjects(model)
    assert_true(shown := identify(log, CURVED.vehicle), CURVED)  # it idles, and saturates
    assert "output_range" in subjects(parse_result(shown.to_json(), "result"))
    doubted = identify(log, replace(CURVED.vehicle, output_range=(1000, 2000)))
    assert "idle at 1100" in doubted.parameters["hover_command"].reason == doubted.warnings[0]
    assert doubted.unusable == ["thrust_curve", "hover_command"] and not doubted.usable_terms()
    with pytest.raises(VehicleError, match="output_range"):
        identify(log, replace(X500.vehicle, output_range=(150, 1000)))


def test_of_two_vehicles_one_must_be_chosen(tmp_path):
    loaded = X500.with_payload(0.2)
    both = zip(tlog_frames(flown_steps()), tlog_frames(flown_steps(loaded), loaded, 7), strict=True)
    log = saved(tmp_path, [first + second for first, second in both])
    with pytest.raises(LogError, match="system ids 1, 7"):
        read_log(log)
    assert_true(identify(log, loaded.vehicle, namespace="7"), loaded)


def test_damage_costs_only_the_frames_that_it_hits(tmp_path):
    content = bytearray(b"".join(tlog_frames(flown_steps())))
    whole = read_log(saved(tmp_path, bytes(content)))
    for place in np.random.default_rng(0).integers(20_000, len(content), 200):
        content[place] ^= 0x55
    flight = read_log(saved(tmp_path, bytes(content[:-7])))
    kept = np.isin(whole.body_rate.time_s, flight.body_rate.time_s)
    assert kept.mean() > 0.95 and "damaged" in flight.warnings[0]
    np.testing.assert_array_equal(flight.body_rate.values, whole.body_rate.values[kept])


@pytest.mark.parametrize("form", ["version 1", "version 2", "signed"])
def test_frames_are_found_however_the_bytes_are_cut(form):
    link = dialect().MAVLink(None, 3, 1)
    if form == "signed":
        link.signing.secret_key, link.signing.sign_outgoing = bytes(32), True
    messages = [link.message_interval_encode(36, 4000), link.ping_encode(1, 2, 3, 4)] * 5
    stream = b"\xfe\x01junk" + b"".join(m.pack(link, form == "version 1") for m in messages)
    scanner = FrameScanner(message_ids=[244])
    found = [
        frame
        for start in range(0, len(stream), 7)
        for frame in scanner.scan(stream[start : start + 7])
    ]
    assert [(frame.system, frame.record().tolist()) for frame in found] == [(3, (4000, 36))] * 5


def test_a_missing_pymavlink_is_named(tmp_path, monkeypatch):
    log = saved(tmp_path, tlog_frames(flown_steps()[:10]))
    dialect.cache_clear()
    monkeypatch.setitem(sys.modules, "pymavlink.dialects.v20", None)
    with pytest.raises(LogError, match="pip install pymavlink"):
        read_log(log)
