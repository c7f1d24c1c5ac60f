import pytest
from logs.corruption import corrupted

from quad_sysid.errors import VehicleError, WindowsError
from quad_sysid.files.vehicle_file import load_vehicle
from quad_sysid.files.windows_file import load_windows, parse_windows
from quad_sysid.flight import Window, Windows
from quad_sysid.vehicle import Rotor, Vehicle

TEXT = """\
# Träger
mass: 1.5
rotors:
  - {position: [0.2, 0.2, 0], spin: ccw}
  - {position: [-0.2, -0.2, 0], spin: ccw}
  - {position: [0.2, -0.2, 0], spin: cw}
  - {position: [-0.2, 0.2, 0], spin: cw}
"""
CORNERS = ((0.2, 0.2), (-0.2, -0.2), (0.2, -0.2), (-0.2, 0.2))
VEHICLE = Vehicle(1.5, tuple(Rotor((x, y, 0), "ccw" if x == y else "cw") for x, y in CORNERS))
ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12)
)


@pytest.fixture
def typed(tmp_path):
    def write(content):
        path = tmp_path / "typed.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
def test_encodings_and_line_ends(typed, encoding, line_end):
    assert load_vehicle(typed(TEXT.replace("\n", line_end).encode(encoding))) == VEHICLE


@pytest.mark.parametrize(
    "text",
    [
        TEXT.upper(),
        TEXT.replace("1.5", "1500e-3"),
        TEXT.replace("1.5", '"1.5"').replace("[0.2", "['.2'"),
        TEXT.replace("1.5", "\u201c1.5\u201d").replace("-0", "\u22120").replace(": ", ":\xa0"),
        TEXT.replace("  -", "\t-"),
        TEXT.replace("- {position: [0.2, 0.2", "- &first {position: [0.2, 0.2").replace(
            "-0.2, 0], spin: ccw", "-0.2, 0], <<: *first"
        ),
    ],
)
def test_spellings(typed, text):
    assert load_vehicle(typed(text)) == VEHICLE


@pytest.mark.parametrize("word", ["true", "'True'", "YES"])
def test_the_placeholder_mark_holds_however_it_is_typed(typed, word):
    assert load_vehicle(typed(f"{TEXT}Placeholder-Geometry: {word}")).placeholder_geometry


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("rotors", "rotor"), "Did you mean 'rotors'"),
        (TEXT.replace("spin: cw", "spinn: cw"), "in rotor 3. Did you mean 'spin'"),
        (TEXT.replace("1.5", "1500"), "grams"),
        (TEXT.replace("1.5", "1,5"), "decimal point"),
        (TEXT.replace("1.5", "1.5 kg"), "no unit"),
        (TEXT.replace("1.5", ".nan"), "must be a number"),
        (TEXT.replace("1.5", ""), "no mass is given"),
        (TEXT.replace("0.2", "200"), "millimetres"),
        (TEXT.replace("0.2", "2.8").replace("1.5", "0.027"), "centimetres"),
        (TEXT.replace("-0.2", "0.2"), "one line"),
        (TEXT.replace("spin: cw", "spin: cw, axis: [0, 0, 1]"), "does not point up"),
        (TEXT.replace("spin: cw", "spin: cw, axis: [0, 0, -1e-300]"), "axis is zero"),
        ("\n".join(TEXT.splitlines()[:-2]), "3 to 12 rotors"),
        (TEXT + "placeholder_geometry: perhaps", "true or false"),
        (TEXT + "mass: 2", "'mass' is given again in line 8"),
        (TEXT + "Mass: 2", "'mass' is given twice"),
        (TEXT + "frame: [", "line 8"),
        ("", "must be a mapping"),
        (ALIAS_BOMB, "over 20000 values"),
        ("rotors: &self [*self]", "over 32 levels"),
        ("[" * 100_000, "over 32 levels"),
        ("#" * (1 << 21), "larger than 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_are_named(typed, text, cause):
    with pytest.raises(VehicleError, match=f"typed.yaml: .*{cause}"):
        load_vehicle(typed(text))


def test_windows_as_typed_and_as_a_mapping(typed):
    text = "Roll Pitch:\n- {Log: 'D:\\logs\\007', start: 010, end: 1:30.5}\nyaw:\n"
    expected = Windows(roll_pitch=(Window(10, 90.5, "007"),))
    assert load_windows(typed(text.encode("utf-16-le"))) == expected
    mapping = {"roll_pitch": [{"log": "007", "start": 10, "end": 90.5}]}
    assert parse_windows(mapping, "the form") == expected


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ({"trust": []}, "Did you mean 'thrust'"),
        ({"yaw": [{"start": 5, "end": 5}]}, "not after its start"),
        ({"yaw": [{"start": 5}]}, "has no 'end'"),
        ({"yaw": [{"start": True, "end": 10**400}]}, "must be a number"),
        ({"yaw": 3}, "list of windows"),
    ],
)
def test_wrong_windows_are_named(mapping, cause):
    with pytest.raises(WindowsError, match=f"the form: .*{cause}"):
        parse_windows(mapping, "the form")


@pytest.mark.parametrize(
    ("load", "text", "error"),
    [
        (load_vehicle, TEXT, VehicleError),
        (load_windows, "yaw:\n  - {log: a, start: 1, end: 2}\n", WindowsError),
    ],
    ids=["vehicle", "windows"],
)
def test_damage_ends_in_a_value_or_in_our_error(typed, load, text, error):
    refused = 0
    for seed in range(200):
        try:
            load(typed(corrupted(text.encode(), seed)))
        except error as found:
            refused += "typed.yaml" in str(found)
    assert refused > 100
