"""Identify a multirotor's dynamics from ordinary flight."""
