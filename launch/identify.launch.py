"""Identify a flying vehicle."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription


def identification_node(context: LaunchContext) -> list[Node]:
    arguments = context.launch_configurations
    # An argument that was left out must not override the parameter file.
    overrides = {
        name: ParameterValue(arguments[name], value_type=str)
        for name in ("vehicle", "px4_namespace", "target_node")
        if arguments[name]
    }
    parameters = [entry for entry in (arguments["params_file"], overrides) if entry]
    return [
        Node(
            package="quad_sysid",
            executable="identification_node",
            parameters=parameters,
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("vehicle", description="Vehicle file"),
            DeclareLaunchArgument("px4_namespace", default_value="", description="As in PX4"),
            DeclareLaunchArgument("target_node", default_value="", description="Gets the model"),
            DeclareLaunchArgument("params_file", default_value="", description="Node parameters"),
            OpaqueFunction(function=identification_node),
        ]
    )
