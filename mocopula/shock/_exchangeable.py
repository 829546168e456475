"""The exchangeable Marshall–Olkin law."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics._recursions import own_rates, sub_vector_rates
from mocopula._numerics.arrays import FloatArray, IndexArray, read_only
from mocopula.core._checks import check_vector
from mocopula.core._model import Sampler
from mocopula.shock._base import ShockModel
from mocopula.shock._death_count import thinned_chain
from mocopula.shock._exchangeable_law import ExchangeableLaw


@dataclass(frozen=True, eq=False, repr=False)
class ExchangeableMarshallOlkin(ExchangeableLaw, ShockModel):
    r"""Exponential shocks whose rates depend only on how many names they hit.

    Shocks of size :math:`k` arrive at the total rate :math:`\eta_k`, and hit a uniformly random
    subset. With :math:`x_{[1]} \ge \dots \ge x_{[d]}`,

    .. math:: P(X > x) = \exp\Bigl(-\sum_{i=1}^d a_{i-1} x_{[i]}\Bigr), \qquad
              a_{i-1} = \sum_{k=1}^{d-i+1} \binom{d-i}{k-1} \binom{d}{k}^{-1} \eta_k.

    `sample` takes the methods ``"auto"``, ``"esm"``, ``"arnold"``, ``"mdsm"`` and ``"mdcm"``.

    Parameters
    ----------
    shock_size_rates : array_like
        Entry k − 1 is :math:`\eta_k \ge 0`. The length is the number of names.

    Examples
    --------
    >>> import mocopula as mc
    >>> mc.ExchangeableMarshallOlkin([3.0, 1.0]).kendall_tau()
    0.25
    """

    shock_size_rates: FloatArray

    def __post_init__(self) -> None:
        rates = check_vector("shock_size_rates", self.shock_size_rates, 0, 1e290)
        if rates.max() < 1e-290:
            raise ValueError("shock_size_rates are all zero, so no name would ever fail")
        self._store(shock_size_rates=read_only(rates))

    @property
    def dim(self) -> int:
        """The number of names."""
        return len(self.shock_size_rates)

    @property
    def _marginal_rate(self) -> float:
        return float(self.shock_size_rates @ np.arange(1.0, self.dim + 1) / self.dim)

    def _rates_of(self, names: int) -> FloatArray:
        return sub_vector_rates(self.shock_size_rates, names)

    @cached_property
    def _exits(self) -> FloatArray:
        return np.concatenate([[0.0], np.cumsum(own_rates(self.shock_size_rates))])

    def _fastest_sampler(self) -> Sampler:
        joint = np.concatenate([[0.0], self.shock_size_rates[1:]])
        return thinned_chain(joint, self.shock_size_rates[0] / self.dim)

    def _marginal(self, indices: IndexArray) -> "ExchangeableMarshallOlkin":
        return ExchangeableMarshallOlkin(self._rates_of(len(indices)))
