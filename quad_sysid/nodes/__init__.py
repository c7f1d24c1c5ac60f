"""The only code that imports rclpy: thin adapters."""

import os

# Leave the other cores to the controller. This must run before NumPy loads.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
