"""Someone will fly these gains."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.px4_cascade import excited_flight
from benchmarks.tuning import identified, proposed_margins_deg, random_vehicle
from quad_sysid.cli.main import main
from quad_sysid.estimation import fit_model
from quad_sysid.logs import read_log
from quad_sysid.px4.rate_controller import AXES, HIGHEST_GAINS, LOWEST_GAINS, gain_names
from quad_sysid.rate_loop.loop import Plant
from quad_sysid.rate_loop.record import flown_axes
from quad_sysid.report import render_report
from quad_sysid.tuning import tune
from quad_sysid.tuning.design import tune_axis
from quad_sysid.tuning.figures import with_gains


def tuned(flight):
    return tune(identified(flight))


def loaded(path):
    rows = [line.split("\t") for line in path.read_text().splitlines() if line[0] != "#"]
    assert all(row[:2] == ["1", "1"] and row[4] == "9" for row in rows)
    return {name: float(value) for _, _, name, value, _ in rows}


@pytest.fixture(scope="module")
def roll(model):
    return flown_axes(model)["roll"]


def flown_with(axis, **gains):
    return replace(axis, loop=with_gains(axis.loop, axis.loop.controller.gains._replace(**gains)))


def test_a_saved_result_gives_safe_gains_and_the_way_back(ringing, model, tmp_path, capsys):
    (tmp_path / "result").write_text(model.to_json(), encoding="utf-8-sig")
    outputs = ["--output", str(tmp_path / "new.params"), "--report", str(tmp_path / "page.html")]
    assert main(["tune", str(tmp_path / "result"), *outputs]) == 0
    new, old = loaded(tmp_path / "new.params"), loaded(tmp_path / "new_restore.params")
    assert old == {name: ringing.parameters[name] for axis in AXES for name in gain_names(axis)}
    assert new.keys() == old.keys() and all(new[name] <= 2 * old[name] for name in new)
    after = replace(ringing, parameters=ringing.parameters | new)
    assert (
        ringing.true_margins_deg(0)[0] < 45 < min(min(after.true_margins_deg(n)) for n in range(3))
    )
    text = capsys.readouterr().out
    for words in ("Overshoot", "Motor noise", "THR_MDL_FAC of 0.7", "only in simulation"):
        assert words in text and words in (tmp_path / "page.html").read_text()


def test_the_report_plots_the_loop(model, flight):
    page = render_report(fit_model([flight], model.vehicle))
    assert '<img alt="PX4\'s rate loop"' in page and "MC_ROLLRATE_P" in page


def test_the_web_page_offers_both_files_or_neither(model):
    views = pytest.importorskip("quad_sysid.web.views")
    assert list(views.gain_files(tune(model)).values()) == [
        tune(model).proposed_file(),
        tune(model).restoring_file(),
    ]
    assert views.gain_files(None) == {}


def test_the_margins_hold_for_every_model_within_two_std_and_with_more_delay(roll):
    random, gains = np.random.default_rng(0), tune_axis(roll).proposed.gains
    directions = random.normal(size=(300, len(roll.errors)))
    directions *= 2 / np.linalg.norm(directions, axis=1, keepdims=True)
    plants = Plant._make((roll.loop.plant + directions @ roll.errors).T[..., None])
    for delay_s in (0.0, 0.005):
        plant = plants._replace(dead_time_s=plants.dead_time_s + delay_s)
        loop = with_gains(replace(roll.loop, plant=plant), gains)
        for margins in (loop.margins(), loop.attitude_margins()):
            assert margins.phase_deg.min() >= 45 and margins.sensitivity_peak.max() < 1.7


def test_good_gains_stay(roll):
    again = tune_axis(flown_with(roll, **tune_axis(roll).proposed.gains._asdict()))
    assert again.proposed.gains == again.present.gains and "are good" in again.verdict


@pytest.mark.parametrize(
    "gains",
    [{"k": 0.1}, {"k": 0.2, "p": 0.45, "d": 0.009}, {"d": 0.0, "i": 0.0}, {"ff": 0.05, "d": 0.02}],
)
def test_no_gain_more_than_doubles_or_leaves_px4s_range(roll, gains):
    found = tune_axis(flown_with(roll, **gains))
    new, old = np.array(found.proposed.gains), np.array(found.present.gains)
    assert (new <= 2 * old).all() and (new != old).any()
    assert (new >= LOWEST_GAINS).all() and (new <= HIGHEST_GAINS["roll"]).all()


def test_noise_and_a_gyro_that_hides_it_limit_the_gains(roll):
    roll = flown_with(roll, k=0.3)
    quiet = tune_axis(roll)
    assert quiet.proposed.motor_noise > 1.2 * quiet.present.motor_noise
    noisy = tune_axis(replace(roll, gyro_noise=roll.gyro_noise * [1, 60]))
    assert 0.04 < noisy.present.motor_noise >= noisy.proposed.motor_noise
    blind = tune_axis(replace(roll, gyro_noise=roll.gyro_noise[:0])).proposed
    assert blind.motor_noise is None and blind.gains.d <= quiet.present.gains.d


def test_an_axis_is_refused_beyond_the_frequencies_that_were_checked(roll):
    found = tune_axis(replace(roll, frequencies_hz=np.array([0.5, 1.0, 1.5])))
    assert found.proposed is None and "only up to 1.5 Hz" in found.verdict


def test_a_refused_axis_is_in_neither_file(model):
    record = model.details["rate_loop"] | {"yaw": {"reason": "Calm.\n1\t1\tMC_YAW_P\t99\t9"}}
    found = tune(replace(model, details=model.details | {"rate_loop": record}))
    for text in (found.proposed_file(), found.restoring_file()):
        assert "MC_PITCH_P" in text and "MC_YAW" not in text


def test_a_mount_that_rocks_among_the_flown_frequencies_is_refused_or_harmless(ringing):
    calm = ringing.parameters | {"MC_ROLLRATE_K": 0.4, "MC_PITCHRATE_K": 0.4}
    vehicle = replace(ringing, parameters=calm, mount_hz=6.5, mount_damping=0.25)
    found = tuned(excited_flight(vehicle))
    assert not all(axis.proposed for axis in found.axes.values())
    assert min(proposed_margins_deg(vehicle, found).values(), default=45) >= 45


@pytest.mark.parametrize("seed", [5, 8, 17])
def test_random_vehicles_keep_their_true_margin(seed):
    vehicle = random_vehicle(seed)
    margins_deg = proposed_margins_deg(vehicle, tuned(excited_flight(vehicle, seed)))
    assert margins_deg and min(margins_deg.values()) > 35


def test_a_hover_in_gusts_gives_no_gains(ringing):
    windy = replace(ringing, body=replace(ringing.body, wind_m_s=10.0), vibration_rad_s=0.1)
    assert not tuned(excited_flight(windy, strength=0.0, duration_s=20.0)).accepted


def test_a_calm_mission_gives_no_unsafe_gains(flights):
    found = tuned(read_log(flights / "sitl/default_mission/flight.ulg"))
    tilting, yaw = Plant(113.1, 0.046, 0.0, 1.0, 0.0), Plant(13.3, 0.046, 0.0, 0.83, 0.0)
    for axis, truth in zip(found.axes.values(), (tilting, tilting, yaw), strict=True):
        if axis.proposed:  # its corners are brisk enough for some axes
            loop = with_gains(replace(axis.flown.loop, plant=truth), axis.proposed.gains)
            assert min(loop.margins().phase_deg, loop.attitude_margins().phase_deg) > 45


def test_no_reported_case_gives_a_file(flights, tmp_path, capsys):
    """None of them says which gains flew, so any file would be a guess."""
    cases = flights.parent / "cases"
    if not cases.is_dir():
        pytest.skip("no reported cases beside the reference flights")
    runs = [[flights / "simulated/x500_hover/flight.ulg"]]
    for folder in (cases, cases / "guesses"):
        for name, case in json.loads((folder / "cases.json").read_text()).items():
            runs.append([folder / name / log for log in case["logs"]])
    for logs in runs:
        assert main(["tune", *map(str, logs), "--output", str(tmp_path / "gains")]) == 1, logs
        assert not list(tmp_path.iterdir()) and "error: " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("px4_parameters", "MC_ROLLRATE_P"), -1),
        (("px4_parameters",), {}),
        (("delay_s",), "soon"),
        (("roll", "plant", "gain_rad_s2"), 0),
        (("roll", "covariance"), [[0] * 5] * 5),
        (("roll", "covariance"), [[1] * 5] * 5),
        (("pitch", "flown_response"), []),
        (("yaw", "gyro_noise"), [[0, 1]]),
        (("yaw",), 3),
    ],
)
def test_a_damaged_result_is_refused(model, tmp_path, capsys, path, value):
    entry = (content := json.loads(model.to_json()))["rate_loop"]
    for key in path[:-1]:
        entry = entry[key]
    entry[path[-1]] = value
    (tmp_path / "result.json").write_text(json.dumps(content))
    assert main(["tune", str(tmp_path / "result.json")]) == 1
    assert "rate_loop is not valid" in capsys.readouterr().err


def test_no_output_replaces_an_input_or_another_output(model, tmp_path):
    result, output = tmp_path / "gains_restore.json", tmp_path / "gains.json"
    result.write_text(model.to_json())
    assert main(["tune", str(result), "--output", str(output)]) == 1
    assert main(["tune", str(result), "--output", str(output), "--restore", str(output)]) == 1
    assert result.read_text() == model.to_json() and not output.exists()
