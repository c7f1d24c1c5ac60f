"""All that can move a vehicle: the guards, the hand-over, the excitation and the example MPC."""
