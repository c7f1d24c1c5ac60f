"""Identify a flying vehicle."""

import os
from difflib import get_close_matches

import yaml
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

# The node's parameters, which are also launch arguments, each with its type and meaning.
PARAMETERS = {
    "vehicle": (str, "Vehicle file; with mavlink and mass, PX4's own geometry can stand in"),
    "mass": (float, "In kg, as flown; overrides the vehicle file's"),
    "mavlink": (str, "A link such as udpin:0.0.0.0:14540, in place of the bridge"),
    "mavlink_system": (int, "The vehicle's MAV_SYS_ID, on a link that carries several"),
    "announce": (bool, "Send short status texts to the ground station; needs mavlink"),
    "web_port": (int, "Serve the read-only live page on this port"),
    "web_host": (str, "Where it listens; 0.0.0.0 lets a phone see it"),
    "px4_namespace": (str, "Namespace of the PX4 topics"),
    "target_node": (str, "The node that gets the model as parameters"),
    "method": (str, "default or paper"),
    "fit_period": (float, "Seconds between fits"),
    "buffer_duration": (float, "Seconds of the latest flight to fit"),
    "manoeuvre_duration": (float, "Seconds of earlier manoeuvres to keep"),
    "update_threshold": (float, "Relative change worth sending to target_node"),
    "initial_result": (str, "A saved result to start from"),
    "save_path": (str, "Where the result is saved"),
    "report_path": (str, "Where a save also writes an HTML report"),
    "auto_save": (bool, "Save after each landing, and at exit"),
    "use_sim_time": (bool, "Stamp by /clock"),
}
EXCITATION_NUMBERS = (  # config/excitation.yaml explains them
    "strength",
    "duration",
    "max_duration",
    "min_height",
    "max_start_speed",
    "min_battery",
    "max_distance",
    "max_height_change",
    "max_tilt",
    "max_rate",
    "max_saturation",
)
OTHERS = {
    **dict.fromkeys(EXCITATION_NUMBERS, "For the excitation; see config/excitation.yaml"),
    "params_file": "Node parameters; the other arguments override it",
    "namespace": "ROS namespace of our nodes",
    "excite": "true adds the excitation node, which sends nothing until it is started",
    "excite_over": "bridge sends the setpoints there, even with mavlink",
}
LINK = {"mavlink", "mavlink_system"}
TRUTHS = {"true": True, "1": True, "false": False, "0": False, "": False}
KINDS = {float: "a number", int: "a whole number", bool: "true or false"}


def parsed(name: str, text: str, kind: type) -> object:
    try:
        return TRUTHS[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        raise ValueError(f"{name}:={text} must be {KINDS[kind]}.") from None


def warn_of_misspellings(names: list[str]) -> None:
    """Only a warning, as a launch file that includes this one has arguments of its own."""
    known = [*PARAMETERS, *OTHERS]
    for name in names:
        if name not in known and (near := get_close_matches(name, known, 1, 0.8)):
            get_logger("quad_sysid").warning(f"{name} has no effect. Did you mean {near[0]}?")


def nodes(context: LaunchContext) -> list[Node]:
    arguments = context.launch_configurations
    warn_of_misspellings(list(arguments))
    file = os.path.expanduser(arguments["params_file"])
    if file and not os.path.isfile(file):
        raise ValueError(f"params_file:={file} is no file. Copy config/identification.yaml.")
    # An argument that was left out must not override the parameter file.
    given = {
        name: ParameterValue(parsed(name, arguments[name], kind), value_type=kind)
        for name, (kind, _) in PARAMETERS.items()
        if arguments[name]
    }

    def node(executable: str, values: dict, **options: object) -> Node:
        return Node(
            package="quad_sysid",
            executable=executable,
            namespace=arguments["namespace"] or None,
            parameters=[entry for entry in (file, values) if entry],
            output="screen",
            sigterm_timeout="20",  # the last fit and the report are slow on a small computer
            **options,
        )

    if not parsed("excite", arguments["excite"], bool):
        return [node("identification_node", given, on_exit=Shutdown())]
    if arguments["excite_over"] not in ("", "bridge"):
        raise ValueError(f"excite_over:={arguments['excite_over']} must be bridge, or left out.")
    # The excitation takes the same link, also where only the parameter file names it.
    link = link_in_file(file) | {name: given[name] for name in given.keys() & LINK}
    if arguments["excite_over"]:
        link["mavlink"] = ""
    shared = {name: given[name] for name in given.keys() & {"px4_namespace", "use_sim_time"}}
    limits = {n: parsed(n, arguments[n], float) for n in EXCITATION_NUMBERS if arguments[n]}
    sharing = {"share_link": not arguments["excite_over"]}
    return [
        node("identification_node", given | sharing, on_exit=Shutdown()),
        node("excitation_node", shared | link | limits),
    ]


def link_in_file(file: str) -> dict:
    if not file:
        return {}
    with open(file, encoding="utf-8-sig") as text:
        sections = yaml.safe_load(text) or {}
    return {
        name: ParameterValue(value, value_type=type(value))
        for node, section in sections.items()
        if str(node).rpartition("/")[2] in ("quad_sysid", "**") and isinstance(section, dict)
        for name, value in (section.get("ros__parameters") or {}).items()
        if name in LINK
    }


def generate_launch_description() -> LaunchDescription:
    meanings = {name: meaning for name, (_, meaning) in PARAMETERS.items()} | OTHERS
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value="", description=meaning)
                for name, meaning in meanings.items()
            ),
            OpaqueFunction(function=nodes),
        ]
    )
