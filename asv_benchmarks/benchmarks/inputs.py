"""Inputs that mocopula and its peers share."""

import numpy as np

DIM = 125
LOADINGS = np.linspace(0.3, 0.8, DIM)
# At tau 0.4.
CORRELATION, THETAS = np.sin(0.2 * np.pi), {"clayton": 4 / 3, "frank": 4.161, "gumbel": 5 / 3}
TEN_HAZARDS = [0.05, 0.01, 0.06, 0.09, 0.03, 0.1, 0.02, 0.07, 0.04, 0.08]
TEN_LOADINGS = [0.75, 0.16, -0.46, -0.93, 0.61, -0.22, 0.86, 0.34, -0.04, 0.57]


def points(dim: int) -> np.ndarray:
    """Return 100,000 uniform points."""
    return np.random.default_rng(0).random((100_000, dim))
