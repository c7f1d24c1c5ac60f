"""Nodes that stand in for a vehicle, and the demo."""
