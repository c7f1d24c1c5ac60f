"""Common frames, with their motors in the autopilot's order. Loads no numerics, for --help."""

from __future__ import annotations

# For each motor: its bearing in degrees, clockwise from the nose, and its spin seen from above.
FRAMES: dict[str, tuple[tuple[float, str], ...]] = {
    "quad_x": ((45, "ccw"), (225, "ccw"), (315, "cw"), (135, "cw")),
    "quad_plus": ((90, "ccw"), (270, "ccw"), (0, "cw"), (180, "cw")),
    "hexa_x": ((90, "cw"), (270, "ccw"), (330, "cw"), (150, "ccw"), (30, "ccw"), (210, "cw")),
    "octo_x": (
        *((22.5, "cw"), (202.5, "cw"), (67.5, "ccw"), (157.5, "ccw")),
        *((337.5, "ccw"), (247.5, "ccw"), (292.5, "cw"), (112.5, "cw")),
    ),
    "crazyflie": ((45, "ccw"), (135, "cw"), (225, "ccw"), (315, "cw")),
}
