"""A table's signals as a flight, with what had to be supposed of their times and filters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quad_sysid.flight import CommandTiming, CsvColumns, Flight, Stream, Supposition
from quad_sysid.logs.csv.sampling import frozen, interpolated, repeated, shown_filter_lag_s
from quad_sysid.px4.commands import thinning_std_s
from quad_sysid.px4.side_signals import positive
from quad_sysid.quantiles import median_step

_HELD = "held"
_WORDS = {"acceleration": "accelerometer's values", "rate": "gyro's values", "commands": "commands"}
_TIMING = "command_timing"
_SLOW_STEP_S = 0.025
_CONTROLLER_STEP_S = 0.015  # commands that come faster differ little, held or not
_POWERED = 0.1
_UNSEEN_FILTER_STD_S = 0.0005


def flight_from_signals(name: str, streams: dict[str, Stream], columns: CsvColumns) -> Flight:
    """`streams` are in SI units and FRD, and the commands are shares of their range."""
    notes, supposed, streams = list[str](), list[Supposition](), dict(streams)
    imu_step_s = median_step(streams["rate"].time_s)
    for signal in _WORDS:
        stream = _as_sampled(signal, streams[signal], columns, notes, supposed)
        streams[signal] = replace(stream, lag_s=columns.lags_s.get(signal, 0.0))
    commands, timing = streams["commands"], CommandTiming()
    step_s = median_step(commands.time_s)
    if columns.timings.get("commands") == _HELD:
        # Straight lines between held values come half a step early.
        commands = Stream(commands.time_s + max(step_s - imu_step_s, 0) / 2, commands.values)
    elif step_s > _CONTROLLER_STEP_S:
        timing = CommandTiming(thinning_std_s(commands.time_s, commands.values))
        said = "commands" in columns.timings or any(e.subject == _TIMING for e in supposed)
        if step_s > 1.5 * imu_step_s and not said:
            supposed.append(_maybe_held(f"The commands come {1e3 * step_s:.0f} ms apart", step_s))
    if step_s > _SLOW_STEP_S:
        notes.append(
            f"the commands come at only {1 / step_s:.0f} Hz. Record them at 100 Hz or more."
        )
    if "rate" not in columns.lags_s:
        supposed.append(_no_filter(streams["rate"], commands))
    voltage, speeds = streams.get("voltage"), streams.get("rotor_speed")
    return Flight(
        name,
        streams["acceleration"],
        streams["rate"],
        commands,
        command_timing=timing,
        voltage=positive(voltage.time_s, voltage.values) if voltage else None,
        rotor_speeds=positive(speeds.time_s, np.abs(speeds.values)) if speeds else None,
        rate_setpoints=streams.get("rate_setpoint"),
    ).noting(notes, supposed)


def _as_sampled(
    signal: str, stream: Stream, columns: CsvColumns, notes: list[str], supposed: list[Supposition]
) -> Stream:
    """Without the rows that a merge has made up."""
    lost = frozen(stream)
    if signal == "commands":  # at rest, they do stand still
        lost &= stream.values.min(axis=1) > 2 * _POWERED
    if lost.any():
        stream = Stream(stream.time_s[~lost], stream.values[~lost])
    timing, words = columns.timings.get(signal), _WORDS[signal]
    if fresh := repeated(stream):
        if timing == _HELD:
            return stream
        made = f"repeat on several rows, and change at {1 / fresh.step_s:.0f} Hz"
        spare_s = fresh.step_s - median_step(stream.time_s)
        if timing is None and signal == "commands":
            supposed.append(_maybe_held(f"The commands {made}", spare_s))
        elif timing is None and signal == "rate":
            supposed.append(_filled_forward(f"The {words} {made}", spare_s))
    elif fresh := interpolated(stream):
        made = f"are interpolated between samples at {1 / fresh.step_s:.0f} Hz"
    else:
        return stream
    if fresh.step_s > _CONTROLLER_STEP_S:
        notes.append(f"the {words} {made}, so only those samples were used.")
    return Stream(stream.time_s[fresh.rows], stream.values[fresh.rows])


def _maybe_held(observed: str, spare_s: float) -> Supposition:
    return Supposition(
        _TIMING,
        f"{observed}. They are taken as samples of a faster signal. If they were held, the lag is "
        f"{1e3 * spare_s / 2:.1f} ms shorter.",
        "Say which in the columns file: `commands: {timing: sampled}` or `{timing: held}`.",
        lag_std_s=spare_s / 2,
    )


def _filled_forward(observed: str, spare_s: float) -> Supposition:
    return Supposition(
        "sample_times",
        f"{observed}. They are taken to be filled forward. If they were filled from the nearest "
        f"sample, the lag is {1e3 * spare_s / 2:.1f} ms longer.",
        "Leave such cells empty, or confirm it in the columns file: `rate: {timing: sampled}`.",
        lag_std_s=spare_s / 2,
    )


def _no_filter(rate: Stream, commands: Stream) -> Supposition:
    latest = (np.searchsorted(commands.time_s, rate.time_s) - 1).clip(0)
    lag_s = shown_filter_lag_s(rate, (commands.values[:, 0] > _POWERED)[latest])
    statement = "The gyro is taken as unfiltered, so any filter's lag counts as the motors'."
    if lag_s:
        statement += f" Its noise suggests a low-pass that adds about {1e3 * lag_s:.0f} ms."
    return Supposition(
        "sensor_filter",
        statement,
        "State it in the columns file, as `rate: {filter: {cutoff: 80}}` or `{filter: none}`.",
        lag_std_s=max(lag_s, _UNSEEN_FILTER_STD_S),
    )
