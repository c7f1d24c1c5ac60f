"""Seeded damage of the kinds that cards, cables and crashes cause."""

import numpy as np
from logs.log_builders import crazyflie_bytes, crazyflie_columns, periodic_event, ulog_pieces

from quad_sysid.simulation.writers import Series, px4_series, write_bag_series

FORMATS = [
    *("ulog", "ulog outputs", "crazyflie", "crazyflie events"),
    *("mcap none", "mcap storage", "mcap file", "sqlite3 none", "sqlite3 message", "sqlite3 file"),
]


def intact_log(kind, topics, folder):
    """The bytes of a log in one of FORMATS."""
    stamps_us = crazyflie_columns(topics)[0]
    if kind == "ulog":
        return b"".join(ulog_pieces(topics))
    if kind == "ulog outputs":
        output = np.nan_to_num(1075 + 875 * topics["actuator_motors"]["control"])
        fields = {"timestamp": stamps_us, "output": output}
        outputs = Series("actuator_outputs", "uint64 timestamp\nfloat32[12] output\n", fields)
        imu = {"sensor_combined": topics["sensor_combined"]}
        return b"".join(ulog_pieces(imu, extra=[outputs]))
    if kind.startswith("crazyflie"):
        other = ("other", ["x(B)"], stamps_us, [(1,)] * len(stamps_us))
        return crazyflie_bytes([periodic_event(topics), *[other] * (kind != "crazyflie")])
    write_bag_series(folder / "bag", px4_series(topics, "/fmu/out/"), *kind.split())
    return next((folder / "bag").glob("bag.*")).read_bytes()


def corrupted(content, seed):
    """Up to four faults, as likely in the header as in the bulk."""
    random, spoiled = np.random.default_rng(seed), bytearray(content)
    for _ in range(random.integers(1, 5)):
        if not spoiled:
            break
        at = int(len(spoiled) * random.random() ** random.choice([1, 6]))
        size, fault = int(2 ** random.uniform(0, 12)), random.integers(7)
        if fault == 0:
            del spoiled[at:]
        elif fault == 1:
            del spoiled[at : at + size]
        elif fault == 2:
            spoiled[at:at] = spoiled[max(at - size, 0) : at]
        elif fault == 3:
            spoiled[at : at + size] = random.bytes(size)
        elif fault == 4:
            spoiled[at : at + size] = bytes([255 * int(random.integers(2))]) * size
        elif fault == 5:
            spoiled[at] ^= 1 << int(random.integers(8))
        else:
            for place in random.integers(len(spoiled), size=size // 16 + 1):
                spoiled[place] ^= 1 << int(random.integers(8))
    return bytes(spoiled)
