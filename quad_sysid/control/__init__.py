"""An example of a controller that flies on the identified model. It needs CasADi, but no ROS."""
