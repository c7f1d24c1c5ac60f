"""What flies a vehicle on, or for, a model. No ROS; only the ODE and the MPC need CasADi."""
