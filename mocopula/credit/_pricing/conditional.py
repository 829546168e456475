"""Prices by conditional Monte Carlo: the factors are drawn, and the names integrated out."""

import numpy as np

from mocopula._engines.failed_sets import NOT_CONDITIONAL, SampledSets
from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import NoExactMethodError
from mocopula.credit._contracts.cash_flows import OnDates
from mocopula.credit._pricing.exact_on_dates import ExactOnDates
from mocopula.credit._pricing.simulated import Simulated


class Conditional(Simulated):
    """Sensitivities come from plain scenarios."""

    def legs(self) -> FloatArray:
        """Return the two legs of each contract."""
        flows = [each for each in self._flows if isinstance(each, OnDates)]
        if len(flows) < len(self._flows):
            raise NoExactMethodError(NOT_CONDITIONAL)
        sets = SampledSets.of(self._deal.model, self._how.n, self._how.rng)
        engine = ExactOnDates(flows, sets, self._deal.curve, may_invert=True)
        totals = [[leg.total() for leg in engine.legs(*own, None)] for own in enumerate(flows)]
        return np.moveaxis(np.array(totals), -1, 0)
