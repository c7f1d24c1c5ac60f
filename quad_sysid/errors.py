"""The errors that users can cause. Each message names the cause and the remedy."""


class QuadSysidError(Exception):
    """Base class: input that can't be used."""


class VehicleError(QuadSysidError):
    """A vehicle description is missing, malformed or at odds with the log."""


class NoMassError(VehicleError):
    """A vehicle file leaves out the mass, and none is given beside it."""


class WindowsError(QuadSysidError):
    """Time windows are malformed or select nothing."""


class LogError(QuadSysidError):
    """A log can't be read or lacks a needed signal."""


class NoFlightError(QuadSysidError):
    """The data holds no usable flight."""


class ResultError(QuadSysidError):
    """A saved result is malformed, or lacks a usable value that was asked for."""


class OutputError(QuadSysidError):
    """An output can't be written."""
