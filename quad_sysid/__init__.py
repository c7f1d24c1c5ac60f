"""Identify a multirotor's dynamics from ordinary flight."""

__version__ = "0.2.0"
