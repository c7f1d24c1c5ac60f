"""The files that users write and keep: vehicles, windows and results."""
