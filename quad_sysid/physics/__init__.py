"""The vehicle model, written once. Vectors are FRD, and units are SI."""
