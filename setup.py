from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

NODES = sorted(Path("quad_sysid/nodes").glob("*/*_node.py"))

setup(
    name="quad_sysid",
    version="0.2.0",
    description="Identify a PX4 multirotor's motor lag, thrust curve and inertia from flight.",
    license="MIT",
    python_requires=">=3.10",
    packages=find_packages(include=["quad_sysid*"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/quad_sysid"]),
        ("share/quad_sysid", ["package.xml"]),
        ("share/quad_sysid/launch", glob("launch/*.launch.py")),
        ("share/quad_sysid/config", glob("config/*.yaml")),
        ("include/quad_sysid", ["quad_sysid/export/model.hpp"]),
    ],
    package_data={
        "quad_sysid.export": ["*.hpp"],
        "quad_sysid.report": ["*.css"],
        "quad_sysid.web": ["static/*"],
        "quad_sysid.web.live": ["*.html", "*.css", "*.js"],
    },
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "matplotlib>=3.5",
        "PyYAML",
        "pyulog",
        "rosbags>=0.11",
        "lz4",
        "backports.zstd; python_version < '3.14'",
    ],
    extras_require={
        "report": [],
        "web": ["flask>=2.2"],
        "mpc": ["casadi"],
        "mavlink": ["pymavlink", "pyserial"],
        "test": ["pytest"],  # by which colcon knows to run it
    },
    entry_points={
        "console_scripts": [
            "quad-sysid = quad_sysid.cli.main:main",
            *(f"{n.stem} = quad_sysid.nodes.{n.parent.name}.{n.stem}:main" for n in NODES),
        ]
    },
)
