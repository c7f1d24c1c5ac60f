from dataclasses import replace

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
    assert wanted_parameters(model, {}).keys() == names
    assert wanted_parameters(Model.unknown("default", X500.vehicle), {}) == {}


def test_strengths_that_the_model_has_dropped_are_reset(identified):
    held = {"model.motor_strength": [0.8, 1.1, 1.0, 1.1]}
    assert wanted_parameters(identified[1].model, held)["model.motor_strength"] == [1.0] * 4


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
