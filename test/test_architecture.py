import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "quad_sysid"
ARCHITECTURE = (PACKAGE.parent / "docs" / "architecture.md").read_text()
LAYOUT = ARCHITECTURE.partition("The estimator has three stages")[0]
ROWS = [line.split("|")[1] for line in LAYOUT.splitlines() if line.startswith("| `")]
ROW_OF = {name.strip(" `/"): index for index, row in enumerate(ROWS) for name in row.split(",")}


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", [p.stem for p in PACKAGE.iterdir() if p.stem[0] != "_"])
def test_imports_run_one_way(part):
    for path in [*(PACKAGE / part).rglob("*.py"), *PACKAGE.glob(f"{part}.py")]:
        for top, *rest in imported_modules(path):
            assert top != "rclpy" or part == "nodes", path
            if top == "quad_sysid" and rest[0] not in (part, "__version__"):
                shared = ROW_OF[part] == ROW_OF[rest[0]] == 0
                assert shared or ROW_OF[rest[0]] < ROW_OF[part], (path, rest[0])


@pytest.mark.parametrize(
    ("stage", "later"), [("prepare", {"fitting", "assessment"}), ("fitting", {"assessment"})]
)
def test_the_estimators_stages_never_look_ahead(stage, later):
    for path in (PACKAGE / "estimation" / stage).glob("*.py"):
        assert not any(later.intersection(module) for module in imported_modules(path)), path


def test_only_the_piloting_nodes_can_reach_what_moves_a_vehicle():
    users = {
        path.parent.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if any("piloting" in module for module in imported_modules(path))
    }
    assert users == {"piloting", "nodes/piloting", "nodes/playback"}  # the demo reads its status


def test_the_simulator_has_physics_of_its_own():
    for path in (PACKAGE / "simulation").glob("*.py"):
        assert not any("physics" in module for module in imported_modules(path)), path
