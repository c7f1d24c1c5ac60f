from dataclasses import replace

import pytest

from quad_sysid.model import Model
from quad_sysid.online.updates import differs, wanted_parameters
from quad_sysid.simulation.body import X500
from quad_sysid.usable import UsableModel


def test_only_usable_values_are_offered(identified):
    model = identified[1].model
    doubtful = replace(model.parameters["inertia_xx"], status="uncertain")
    model = replace(model, parameters=model.parameters | {"inertia_xx": doubtful})
    assert UsableModel.of(model).inertia_xx is None
    names = {f"model.{name}" for name in (*model.usable_values(), "mass", "thrust_model_factor")}
    wanted, unknown = wanted_parameters(model, {}), Model.unknown("default", X500.vehicle)
    assert names <= wanted.keys() and "model.inertia_xx" not in wanted
    assert (wanted["model.usable.inertia_xx"], wanted["model.usable.inertia_yy"]) == (0, 1)
    assert wanted["model.data_time"] == pytest.approx(20, abs=0.1)
    assert wanted_parameters(unknown, {}) == {}
    assert set(wanted_parameters(unknown, wanted).values()) == {0}


def test_strengths_that_the_model_has_dropped_are_reset(identified):
    held = {"model.motor_strength": [0.8, 1.1, 1.0, 1.1]}
    assert wanted_parameters(identified[1].model, held)["model.motor_strength"] == [1.0] * 4


def test_a_term_that_is_not_there_is_zero_but_a_targets_own_drag_stays(identified):
    wanted = wanted_parameters(identified[1].model, {"model.thrust_lead": 0.1, "model.drag": 0.3})
    assert wanted["model.thrust_lead"] == 0 and "model.drag" not in wanted


def test_a_change_is_judged_by_its_effect(identified):
    model = identified[1].model
    curve = model.require("thrust_curve")
    same_curve = [curve[0] + 0.1, curve[1] - 0.28, curve[2] + 0.2]
    for name, wanted, held, meaningful in (
        ("thrust_curve", curve, same_curve, False),
        ("thrust_curve", curve, [1.02 * entry for entry in curve], True),
        ("center_of_mass", [1e-4, 0.0], [-1e-4, 0.0], False),
        ("inertia_xx", 0.02, 0.0201, False),
        ("inertia_xx", 0.02, 0.021, True),
        ("inertia_xx", 0.02, None, True),
        ("inertia_xx", 0.02, float("nan"), True),
        ("mass", 2.0, 2.001, True),
    ):
        assert differs(f"model.{name}", wanted, held, model, 0.01) == meaningful, (name, held)
