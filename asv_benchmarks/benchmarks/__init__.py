"""Benchmarks. Speed is a ratio to NumPy's independent exponentials within the same run."""

import os

# One thread, also in BLAS. This must be set before NumPy loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
