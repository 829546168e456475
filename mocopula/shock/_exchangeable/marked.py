"""The sampler of an exchangeable law whose hazards change with time."""

from collections.abc import Callable

import numpy as np

from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.interrupt import checkpoint
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import gained
from mocopula.core._margins.draws import DrawMap
from mocopula.core._margins.sequence import Margins
from mocopula.shock._subset_kernel import hit_random_subsets

# Each window hits a name once on average, so none outlives this many in any feasible sample.
_WINDOWS = 100


class MarkedProcess:
    """The sampler for the given total hazard of the shocks of each size.

    The shocks of each size are a Poisson process, and each hits a uniformly random subset. Thinned
    to one subset, it is a Poisson process whose first arrival has that subset's hazard, whatever
    the others do. So this is the shock model. Time is covered in windows, until nobody is left.

    `each_name` is a name's hazard from the shocks to some names but not all. `times` maps
    cumulative hazards, their sizes less 1, and the window that holds them, to times.
    """

    def __init__(
        self,
        hazards: Margins,
        each_name: Margin,
        times: Callable[[FloatArray, IndexArray, FloatArray], FloatArray],
    ) -> None:
        dim, self._times, self._everyone = len(hazards), times, hazards[-1]
        self._alone = DrawMap(
            Margins(ConstantHazard(1.0), dim), Margins(hazards[0], dim), False, 0.0
        )
        # Shocks to one name, or to all, need only their first arrival, and no window.
        self._sizes = np.array([k for k in range(2, dim) if hazards[k - 1] != ConstantHazard(0.0)])
        self._edges = each_name.inverse_cumulative_hazard(np.arange(_WINDOWS + 1.0))
        self._cum_hazards = np.array(
            [hazards[k - 1].cumulative_hazard(self._edges) for k in self._sizes]
        )

    def __call__(self, out: FloatArray, rng: np.random.Generator) -> None:
        dim = out.shape[1]
        fill_exponential(1 / dim, out, rng)
        self._alone(out)
        if dim > 1:
            everyone = self._everyone.inverse_cumulative_hazard(rng.exponential(size=len(out)))
            np.minimum(out, everyone[:, None], out=out)
        rows = np.arange(len(out))
        for window, start in enumerate(self._edges[:-1] if len(self._sizes) else []):
            checkpoint()
            rows = rows[out[rows].max(axis=1) > start]
            if not len(rows):
                break
            floors = self._cum_hazards[:, window]
            gains = gained(floors, self._cum_hazards[:, window + 1])
            if gains.max() > 100 * dim:
                # A bounded lifetime ends here, closer than doubles can resolve.
                np.minimum(out, self._edges[window + 1], out=out)
                break
            kinds = np.repeat(np.arange(len(gains)), rng.poisson(gains * len(rows)))
            levels, sizes = (
                floors[kinds] + gains[kinds] * rng.random(len(kinds)),
                self._sizes[kinds],
            )
            times = self._times(levels, sizes - 1, self._edges[window : window + 2])
            hit_random_subsets(rng.choice(rows, len(kinds)), times, sizes, out, rng)
