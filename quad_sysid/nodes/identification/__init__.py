"""The identification node. It never commands a vehicle."""
