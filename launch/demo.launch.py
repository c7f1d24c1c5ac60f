"""A simulated vehicle is identified, and the example MPC then flies it on that model."""

from launch.actions import DeclareLaunchArgument, SetEnvironmentVariable
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    vehicle = PathJoinSubstitution([FindPackageShare("quad_sysid"), "config", "x500.yaml"])
    # A simulated vehicle must not be mistaken for a real one, so it has a namespace of its own.
    shared = {"px4_namespace": "simulated"}
    described = shared | {"vehicle": ParameterValue(vehicle, value_type=str)}
    arguments = {
        name: ParameterValue(LaunchConfiguration(name), value_type=float)
        for name in ("rate", "payload_time")
    }
    parameters = {
        "simulator_node": shared | arguments | {"controller_topic": "/mpc/actuator_motors"},
        "identification_node": described | {"target_node": "/mpc"},
        "mpc_node": described,
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("rate", default_value="1.0", description="1 is real time"),
            DeclareLaunchArgument(
                "payload_time", default_value="40.0", description="Seconds; 0 is no payload"
            ),
            SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"),
            *(
                Node(package="quad_sysid", executable=name, parameters=[values], output="screen")
                for name, values in parameters.items()
            ),
        ]
    )
