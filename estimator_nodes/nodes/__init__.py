"""ROS 2 wiring and message conversion. The only package that imports rclpy."""

import os

# Before NumPy loads: our matrices are tiny, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
