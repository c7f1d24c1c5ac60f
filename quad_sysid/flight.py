"""Recorded signals in FRD and SI units, whatever they came from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, field, replace

import numpy as np

from quad_sysid.quantiles import median_step
from quad_sysid.vehicle import Rotor

_NOTABLE_TIMING_STD_S = 0.0005


@dataclass(frozen=True)
class Stream:
    """Samples of one signal."""

    time_s: np.ndarray  # (n,) float64 on the log's clock, strictly increasing; gaps allowed
    values: np.ndarray  # (n, channels); NaN marks a clipped or invalid sample, or a stopped motor
    lag_s: float = 0.0  # known delay of the sensor's averaging and filters, not yet taken out


@dataclass(frozen=True)
class Supposition:
    """What a source had to take for granted, and the data could not settle."""

    subject: str  # such as "output_range"; the vehicle's entry of that name, if any, settles it
    statement: str  # a sentence: what was supposed
    remedy: str  # a sentence: how to settle it
    relative_stds: Mapping[str, float] = field(default_factory=dict)  # by parameter; inf withholds
    lag_std_s: float = 0.0  # of the motors' lag, and of each of its parts

    @property
    def text(self) -> str:
        """The statement with its remedy."""
        return f"{self.statement} {self.remedy}"


@dataclass(frozen=True)
class CommandTiming:
    """How surely the commands' times are those at which they took effect."""

    std_s: float = 0.0
    doubt: str = ""  # why they may be off by an unknown time, with the remedy
    logged_step_s: float = 0.0  # between the commands that are known, if a reader has filled in

    @classmethod
    def worst_of(cls, timings: Iterable[CommandTiming]) -> CommandTiming:
        """The timing of several streams that are fitted together."""
        stds_s, doubts, steps_s = zip(*map(astuple, timings), strict=True)
        return cls(max(stds_s), next(filter(None, doubts), ""), max(steps_s))

    @property
    def supposition(self) -> Supposition | None:
        """The same in words, unless it is too little to matter."""
        if self.doubt:
            statement, _, remedy = self.doubt.partition(". ")
            return Supposition("command_timing", f"{statement}.", remedy)
        if self.std_s < _NOTABLE_TIMING_STD_S:
            return None
        return Supposition(
            "command_timing",
            f"The commands are taken to act within about {1e3 * self.std_s:.1f} ms of their "
            "times, as some were skipped or they are timed by their arrival.",
            "A ULog with SDLOG_PROFILE 17 has every command, on the IMU's clock.",
        )


@dataclass(frozen=True)
class ParameterChange:
    """A PX4 parameter that was set during the log."""

    time_s: float  # roughly: it may have taken effect half a second either side
    name: str
    before: float
    after: float


@dataclass(frozen=True)
class Flight:
    """One log, or one stretch of live data. All streams share one clock."""

    name: str
    specific_force: Stream  # m/s^2; z is about -9.81 in hover
    body_rate: Stream  # rad/s
    commands: Stream  # actuator_motors.control, 0..1, a column per motor, at publication time
    thrust_model_factor: float | None = None  # THR_MDL_FAC, where the log states it
    rotors: tuple[Rotor, ...] | None = None  # FRD geometry, where the log states it
    placeholder_geometry: bool = False  # `rotors` are a stock airframe's, not measurements
    warnings: tuple[str, ...] = ()
    battery_scaling: bool | None = None  # MC_BAT_SCALE_EN, where the log states it
    battery_scale: Stream | None = None  # the factor that it has put on the commands
    command_timing: CommandTiming = CommandTiming()
    output_limits: tuple[tuple[float, float], ...] | None = None  # by motor: at commands 0 and 1
    # In the driver's units, from a log that does not state their range. `commands` then assume one.
    unscaled_outputs: Stream | None = None
    # What else the vehicle tells, where it does. Each may be slow, glitchy or without effect.
    voltage: Stream | None = None  # V, of the battery
    rotor_speeds: Stream | None = None  # rad/s, a column per rotor in any order
    odometry: Stream | None = None  # attitude (w first, FRD to NED), then NED velocity in m/s
    rate_setpoints: Stream | None = None  # rad/s, that the autopilot's rate loop was given
    parameters: Mapping[str, float] = field(default_factory=dict)  # PX4's, when the log ended
    parameter_changes: tuple[ParameterChange, ...] = ()
    suppositions: tuple[Supposition, ...] = ()

    @property
    def command_step_s(self) -> float:
        """The usual time between the commands that the source has recorded."""
        return max(median_step(self.commands.time_s), self.command_timing.logged_step_s)

    def noting(self, notes: Iterable[str] = (), supposed: Iterable[Supposition] = ()) -> Flight:
        """With further warnings and suppositions. These replace any on the same subject."""
        supposed = tuple(supposed)
        subjects = {entry.subject for entry in supposed}
        earlier = (entry for entry in self.suppositions if entry.subject not in subjects)
        return replace(
            self,
            warnings=(*self.warnings, *(f"{self.name}: {note}" for note in notes)),
            suppositions=(*earlier, *supposed),
        )


@dataclass(frozen=True)
class CsvColumns:
    """What the columns of a CSV log mean. A signal that is left out has its default names."""

    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by signal
    # By signal, to SI units: one factor, or one for each column.
    scales: Mapping[str, float | tuple[float, ...]] = field(default_factory=dict)
    frame: str = "frd"
    command_range: tuple[float, float] = (0.0, 1.0)
    lags_s: Mapping[str, float] = field(default_factory=dict)  # by signal, of its stated filter
    timings: Mapping[str, str] = field(default_factory=dict)  # by signal: "held" or "sampled"


@dataclass(frozen=True)
class Window:
    """A stretch of a log to fit, in seconds on the log's clock."""

    start_s: float
    end_s: float
    log: str | None = None  # a Flight's name; None matches every log


@dataclass(frozen=True)
class Windows:
    """Chosen data for each part of the fit. An empty part is selected automatically."""

    thrust: tuple[Window, ...] = ()
    roll_pitch: tuple[Window, ...] = ()
    yaw: tuple[Window, ...] = ()
