"""A simulated PX4 vehicle. It shares no code with the estimator, so it can check it."""
