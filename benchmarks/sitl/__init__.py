"""Flights of real PX4 firmware in its own simulator, SIH."""
