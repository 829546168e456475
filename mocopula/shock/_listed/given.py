"""Draws of a list of shocks, given a history."""

import numpy as np
from scipy.sparse import csr_array

from mocopula._numerics.arrays import FloatArray, batches
from mocopula._numerics.sparse import rows_of
from mocopula.core._conditioning.law import History
from mocopula.core._hooks import Sampler
from mocopula.core._margins.base import ConstantHazard
from mocopula.core._margins.draws import DrawMap
from mocopula.core._margins.sequence import Margins
from mocopula.shock._given import choose
from mocopula.shock._subset_kernel import hit_listed


def listed_sampler(incidence: csr_array, hazards: Margins, history: History) -> Sampler:
    """A shock comes after the known times of all its names, unless it is the cause of a failure."""
    times = history.times
    starts = np.maximum.reduceat(times[incidence.indices], incidence.indptr[:-1]).clip(0)
    reached, causes = hazards.cum_hazards(starts), []
    for time, failed in history.events:
        at_risk, hit = incidence @ (times >= time), incidence[:, failed].sum(axis=1)
        shocks = np.flatnonzero((at_risk == len(failed)) & (hit == len(failed)))
        causes.append((time, shocks, hazards.take(shocks).hazards(np.full(len(shocks), time))))
    members = rows_of(incidence[:, history.names])
    to_arrivals = DrawMap(Margins(ConstantHazard(1.0), len(starts)), hazards, False, 0.0)

    def draw(out: FloatArray, rng: np.random.Generator) -> None:
        out.fill(np.inf)
        for part in batches(len(out), 1 << 19, len(starts)):
            rows = np.arange(len(out[part]))
            to_arrivals(arrivals := reached + rng.standard_exponential((len(rows), len(starts))))
            for time, shocks, rates in causes:
                arrivals[rows, shocks[choose(rates, len(rows), rng)]] = time
            hit_listed(*members, arrivals, out[part])

    return draw
