"""Situations from public bug reports, which lie beside the reference flights."""

import json
import os
import re
from pathlib import Path

import pytest

from quad_sysid.api import identify
from quad_sysid.errors import QuadSysidError

FOLDER = Path(os.environ.get("QUAD_SYSID_FLIGHTS", "absent/flights")).parent / "cases"
# Cases that wait for their mend. To take one into the test, delete its name.
CASES = {
    (listing.parent / name).relative_to(FOLDER).as_posix(): case
    for listing in sorted(FOLDER.rglob("cases.json"))
    for name, case in json.loads(listing.read_text()).items()
}


@pytest.mark.parametrize("name", list(CASES) or ["no cases"])
def test_it_has_its_right_outcome(flights, name):
    if (case := CASES.get(name)) is None:
        pytest.skip("no reported cases beside the reference flights")
    logs = [FOLDER / name / log for log in case["logs"]]
    vehicle = None if "mass" in case else flights / "simulated/x500/vehicle.yaml"
    columns = next((FOLDER / name).glob("columns.yaml"), None)
    try:
        model = identify(logs, vehicle, case.get("mass"), columns=columns)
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
