import json
from contextlib import suppress
from functools import reduce

import pytest
from logs.corruption import corrupted
from logs.log_builders import flown_topics

from quad_sysid.errors import QuadSysidError, ResultError
from quad_sysid.estimation import fit_model
from quad_sysid.export import FORMATS, export_model
from quad_sysid.files.result_file import parse_result
from quad_sysid.model import Model
from quad_sysid.px4.messages import flight_from_px4
from quad_sysid.simulation.body import X500
from quad_sysid.tables import model_text


@pytest.fixture(scope="module")
def text():
    return fit_model([flight_from_px4("flight", flown_topics())], X500.vehicle).model.to_json()


def edited(text, path, value):
    content, (*parents, last) = json.loads(text), path.split(".")
    reduce(dict.get, parents, content)[last] = value
    return json.dumps(content)


def test_results_round_trip_with_their_unknown_keys(text):
    for original in (
        edited(text, "site", {"notes": ["calm"]}),
        Model.unknown("default", X500.vehicle).to_json(),
    ):
        assert parse_result(original, "model.json").to_dict() == json.loads(original)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("terms", [], "terms"),
        ("terms.roll_damping", 1.0, "roll_damping"),
        ("terms.roll_damping", {"value": "much"}, "roll_damping"),
        ("thrust_range", None, "thrust_range"),
        ("thrust_range.command", [0.5], "thrust_range's command"),
        ("thrust_range.signal", [0.8, 0.2], "thrust_range's signal"),
        ("parameters.inertia_xx.std", "small", "std of inertia_xx"),
        ("parameters.inertia_xx.std", -1, "std of inertia_xx"),
        ("parameters.thrust_curve.std", 0.1, "std of thrust_curve"),
        ("parameters.inertia_xx.value", True, "value of inertia_xx"),
        ("parameters.inertia_xx.value", 10**400, "value of inertia_xx"),
        ("parameters.inertia_xx.value", 0, "must be positive"),
        ("parameters.inertia_xx.value", None, "value of inertia_xx"),
        ("parameters.inertia_xx.status", "unidentified", "has a value"),
        ("parameters.inertia_xx.reason", 5, "reason of inertia_xx"),
        ("parameters.inertia_xx.unit", "g cm^2", "must be kg m"),
        ("parameters.thrust_curve.value", [0, 0, 0], "must be positive"),
        ("parameters", {}, "lacks 'center_of_mass"),
        ("validation.roll", {}, "validation of roll"),
        ("warnings", "text", "warnings"),
        ("vehicle.mass", 2064, "grams"),
        ("schema", 2, "another schema"),
        ("other", float("nan"), "not finite"),
        ("other", json.loads("[" * 40 + "]" * 40), "nesting"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_malformed_results_are_refused(text, path, value, cause):
    with pytest.raises(ResultError, match=f"model.json: .*{cause}"):
        parse_result(edited(text, path, value), "model.json")


@pytest.mark.parametrize(
    "content", ["", "[]", "[" * 100_000, '{"schema": 1, "schema": 1}'], ids=len
)
def test_other_json_is_refused(content):
    with pytest.raises(ResultError, match="not a valid result"):
        parse_result(content, "model.json")


def test_a_damaged_result_is_refused_or_fit_for_use(text):
    accepted = 0
    for seed in range(400):
        with suppress(QuadSysidError):
            model = parse_result(corrupted(text.encode(), seed).decode("latin-1"), "model.json")
            accepted += "inertia_xx" in model_text(model)
            for name in FORMATS:
                assert export_model(model, name).text
    assert accepted
