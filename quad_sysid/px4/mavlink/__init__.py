"""PX4's MAVLink telemetry. Using it needs pymavlink; importing it does not."""
