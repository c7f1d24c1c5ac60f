"""Identify a flying vehicle."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

# The node's parameters that are also launch arguments, each with its type and meaning.
PARAMETERS = {
    "vehicle": (str, "Vehicle file; with mavlink and mass, PX4's own geometry can stand in"),
    "mass": (float, "In kg, as flown; overrides the vehicle file's"),
    "mavlink": (str, "A link such as udpin:0.0.0.0:14540, in place of the bridge"),
    "mavlink_system": (int, "The vehicle's MAV_SYS_ID, on a link that carries several"),
    "px4_namespace": (str, "Namespace of the PX4 topics"),
    "target_node": (str, "The node that gets the model as parameters"),
}


def identification_node(context: LaunchContext) -> list[Node]:
    arguments = context.launch_configurations
    # An argument that was left out must not override the parameter file.
    overrides = {
        name: ParameterValue(kind(arguments[name]), value_type=kind)
        for name, (kind, _) in PARAMETERS.items()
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
            *(
                DeclareLaunchArgument(name, default_value="", description=meaning)
                for name, (_, meaning) in PARAMETERS.items()
            ),
            DeclareLaunchArgument("params_file", default_value="", description="Node parameters"),
            OpaqueFunction(function=identification_node),
        ]
    )
