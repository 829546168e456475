"""Sampling exchangeable shocks whose hazards change with time.

The shocks of each size are a Poisson process, and each hits a uniformly random subset. Thinning it
to one subset gives a Poisson process whose first arrival has that subset's hazard, independently of
the others, so this is the shock model. Time is covered in windows, until nobody is left.
"""

import numpy as np

from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import FloatArray
from mocopula.core._hazards import add_hazards, gained
from mocopula.core._margin import ConstantHazard
from mocopula.core._margins import Margins
from mocopula.shock._subset_kernel import hit_random_subsets

# Each window hits a name once on average, so none outlives this many in any feasible sample.
_WINDOWS = 100


class MarkedProcess:
    """The sampler for the given total hazard of the shocks of each size."""

    def __init__(self, hazards: Margins) -> None:
        dim = len(hazards)
        self._hazards = hazards
        # Shocks to one name, or to all, need only their first arrival, and no window.
        self._sizes = [k for k in range(2, dim) if hazards[k - 1] != ConstantHazard(0.0)]
        each_name = add_hazards((size / dim, hazards[size - 1]) for size in self._sizes)
        self._edges = each_name.inverse_cumulative_hazard(np.arange(_WINDOWS + 1.0))
        self._levels = np.array(
            [hazards[k - 1].cumulative_hazard(self._edges) for k in self._sizes]
        )

    def __call__(self, out: FloatArray, rng: np.random.Generator) -> None:
        dim = out.shape[1]
        fill_exponential(1 / dim, out, rng)
        out[:] = self._hazards[0].inverse_cumulative_hazard(out)
        if dim > 1:
            everyone = self._hazards[-1].inverse_cumulative_hazard(rng.exponential(size=len(out)))
            np.minimum(out, everyone[:, None], out=out)
        rows = np.arange(len(out))
        for window, start in enumerate(self._edges[:-1] if self._sizes else []):
            rows = rows[out[rows].max(axis=1) > start]
            if not len(rows):
                break
            floors = self._levels[:, window]
            gains = gained(floors, self._levels[:, window + 1])
            if gains.max() > 100 * dim:
                # A bounded lifetime ends here, closer than doubles can resolve.
                np.minimum(out, self._edges[window + 1], out=out)
                break
            counts = rng.poisson(gains * len(rows))
            for index in np.flatnonzero(counts):
                size, count = self._sizes[index], counts[index]
                levels = floors[index] + gains[index] * rng.random(count)
                times = self._hazards[size - 1].inverse_cumulative_hazard(levels)
                hit_random_subsets(rng.choice(rows, count), times, size, out, rng)
