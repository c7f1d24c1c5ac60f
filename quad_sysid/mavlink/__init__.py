"""A live link to PX4 over MAVLink, with no ROS. Using it needs pymavlink; importing does not."""
