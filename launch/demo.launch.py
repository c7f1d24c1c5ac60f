"""A simulated vehicle is identified, and the example MPC then flies it on that model."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, SetEnvironmentVariable
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, ThisLaunchFileDir
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def node(executable: str, kinds: dict[str, type], **fixed: object) -> Node:
    given = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, kind in (kinds | {"px4_namespace": str}).items()
    }
    return Node(
        package="quad_sysid",
        executable=executable,
        namespace=LaunchConfiguration("namespace"),
        parameters=[given | fixed],
        output="screen",
    )


def generate_launch_description() -> LaunchDescription:
    """It also takes every argument of identify.launch.py."""
    vehicle = PathJoinSubstitution([FindPackageShare("quad_sysid"), "config", "x500.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("rate", default_value="1.0", description="1 is real time"),
            DeclareLaunchArgument(
                "payload_time", default_value="40.0", description="Seconds; 0 is no payload"
            ),
            DeclareLaunchArgument("vehicle", default_value=vehicle),
            DeclareLaunchArgument("target_node", default_value="mpc"),
            # A simulated vehicle must not be mistaken for a real one.
            DeclareLaunchArgument("px4_namespace", default_value="simulated"),
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource([ThisLaunchFileDir(), "/identify.launch.py"])
            ),
            node(
                "simulator_node",
                {"rate": float, "payload_time": float},
                controller_topic="mpc/actuator_motors",
            ),
            node("mpc_node", {"vehicle": str}),
        ]
    )
