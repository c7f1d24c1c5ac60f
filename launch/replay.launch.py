"""Replay a log on the PX4 topics into the identification node, which prints its result."""

import os

from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import ThisLaunchFileDir
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription


def nodes(context: LaunchContext) -> list:
    """Made together, so that a bad argument leaves no node running."""
    arguments = context.launch_configurations
    given: dict = {
        name: ParameterValue(arguments[name], value_type=str)
        for name in ("log", "vehicle", "columns", "px4_namespace")
        if arguments.get(name)
    }
    try:
        given["rate"] = float(arguments["rate"])
    except ValueError:
        raise ValueError(f"rate:={arguments['rate']} must be a number.") from None
    file = os.path.expanduser(arguments.get("params_file", ""))
    identify = PythonLaunchDescriptionSource([ThisLaunchFileDir(), "/identify.launch.py"])
    return [
        IncludeLaunchDescription(identify),
        Node(
            package="quad_sysid",
            executable="replay_node",
            namespace=arguments.get("namespace") or None,
            parameters=[entry for entry in (file, given) if entry],
            output="screen",
            on_exit=Shutdown(),
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    """It also takes every argument of identify.launch.py."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("log", description="A log of any format that `identify` takes"),
            DeclareLaunchArgument("columns", default_value="", description="A CSV log's columns"),
            DeclareLaunchArgument("rate", default_value="1.0", description="1 is real time"),
            # A replay must not be mistaken for a real vehicle, so it has a namespace of its own.
            DeclareLaunchArgument("px4_namespace", default_value="replay"),
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
            OpaqueFunction(function=nodes),
        ]
    )
