"""Live identification, with no ROS and no wall clock."""
