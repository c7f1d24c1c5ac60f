"""PX4's rate loop around a vehicle: its model, how it behaves, and its place in a result."""
