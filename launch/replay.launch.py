"""Replay a log on the PX4 topics into the identification node."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, SetEnvironmentVariable
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, ThisLaunchFileDir
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    parameters = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, kind in (("log", str), ("vehicle", str), ("rate", float), ("px4_namespace", str))
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("log", description="A ULog, a ROS 2 bag or a Crazyflie log"),
            DeclareLaunchArgument("vehicle", description="Vehicle file"),
            DeclareLaunchArgument("rate", default_value="1.0", description="1 is real time"),
            # A replay must not be mistaken for a real vehicle, so it has a namespace of its own.
            DeclareLaunchArgument("px4_namespace", default_value="replay"),
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource([ThisLaunchFileDir(), "/identify.launch.py"]),
                launch_arguments=[("vehicle", LaunchConfiguration("vehicle"))],
            ),
            Node(
                package="quad_sysid",
                executable="replay_node",
                parameters=[parameters],
                output="screen",
            ),
        ]
    )
