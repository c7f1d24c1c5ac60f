"""Situations from public bug reports, which lie beside the reference flights."""

import json
import os
import re
from pathlib import Path

import pytest

from quad_sysid.api import identify
from quad_sysid.errors import QuadSysidError

FOLDER = Path(os.environ.get("QUAD_SYSID_FLIGHTS", "absent/flights")).parent / "cases"
LISTING = FOLDER / "cases.json"
CASES = json.loads(LISTING.read_text()) if LISTING.exists() else {"no cases": None}


@pytest.mark.parametrize("name", CASES)
def test_it_has_its_right_outcome(flights, name):
    if (case := CASES[name]) is None:
        pytest.skip("no reported cases beside the reference flights")
    vehicle = None if "mass" in case else flights / "simulated/x500/vehicle.yaml"
    try:
        model = identify([FOLDER / name / log for log in case["logs"]], vehicle, case.get("mass"))
    except QuadSysidError as error:
        assert re.search(case["or_message"], str(error))
        return
    found = {key: p.value for key, p in model.parameters.items() if p.status == "identified"}
    for key in found.keys() & case["truth"].keys():
        tolerance = 0.02 if key == "hover_command" else 0.08
        assert found[key] == pytest.approx(case["truth"][key], rel=tolerance), key
    if set(case["identified"]) - found.keys():
        said = [*model.warnings, *(entry.reason or "" for entry in model.parameters.values())]
        assert re.search(case["or_message"], " ".join(said))
