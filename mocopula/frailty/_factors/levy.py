"""The Lévy-frailty model with several factors."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_diag, hstack

from mocopula._numerics.inversion import Inverse
from mocopula.bernstein import BernsteinFunction, TimeChanged
from mocopula.bernstein._base import check_bernstein
from mocopula.core._checks import check_integer, check_positive, check_vector
from mocopula.frailty._factors.law import WeightedFactors, check_factors
from mocopula.shock import MarshallOlkin


class FactorLevyFrailty(WeightedFactors):
    r"""Names driven by their own weighted sums of independent Lévy subordinators.

    This is a Marshall–Olkin law. With :math:`x_{\pi(1)} \ge \dots \ge x_{\pi(d)}`,
    :math:`x_{\pi(d+1)} = 0` and the weights :math:`w_{ik}`,

    .. math:: P(X > x) = \exp\Bigl(-\sum_k \sum_{i=1}^d \psi_k\Bigl(\sum_{j \le i} w_{\pi(j)k}\Bigr)
              \bigl(x_{\pi(i)} - x_{\pi(i+1)}\bigr)\Bigr).

    Parameters
    ----------
    psis : sequence of BernsteinFunction
        The factors.
    weights : array_like or sparse array
        Shape ``(dim, factors)``, not negative. A name whose weights are all 0 never fails.
    """

    def __init__(self, psis: Iterable[BernsteinFunction], weights: Any) -> None:
        factors = check_factors("psis", psis, weights)
        checked = (check_bernstein(f"psis[{index}]", psi) for index, psi in enumerate(factors))
        self._combine(factors, [TimeChanged(psi, 1.0) for psi in checked], weights)

    @classmethod
    def hierarchical(
        cls, common: BernsteinFunction, groups: Iterable[tuple[BernsteinFunction, int]]
    ) -> "FactorLevyFrailty":
        """Build a model with one factor for all names, and one for each group. Weights are 1.

        Parameters
        ----------
        common : BernsteinFunction
            The factor of all names.
        groups : sequence of (BernsteinFunction, int)
            Each group's factor and size. The names are numbered group by group.
        """
        try:
            psis, sizes = zip(*groups, strict=True)
        except (TypeError, ValueError):
            raise TypeError(f"groups must be pairs (psi, size), got {groups!r:.80}") from None
        own = block_diag([np.ones((check_integer("a group's size", size, 1), 1)) for size in sizes])
        weights = hstack([np.ones((own.shape[0], 1)), own])
        return cls([check_bernstein("common", common), *psis], weights)

    @classmethod
    def from_hazard_rates(
        cls, psi: BernsteinFunction, rates: ArrayLike, reference_rate: float | None = None
    ) -> "FactorLevyFrailty":
        r"""Build a one-factor model whose names have the given constant hazard rates.

        Time is scaled so that a name with the reference rate :math:`r` has the weight 1. The other
        weights solve :math:`r \, \psi(w_i) / \psi(1) = r_i`. Unlike `with_margins`, this keeps
        simultaneous failures and the Markov property.

        Parameters
        ----------
        psi : BernsteinFunction
            Two names with the reference rate have the copula of ``LevyFrailty(psi, 2)``.
        rates : array_like
            Each name's hazard rate. A bounded ψ reaches only rates below its bound.
        reference_rate : float, optional
            By default, the mean rate.
        """
        rates = check_vector("rates", rates)
        if not rates.any():
            raise ValueError("rates are all zero, so no name would ever fail")
        given = rates.mean() if reference_rate is None else reference_rate
        reference = check_positive("reference_rate", given)
        scaled = reference * check_bernstein("psi", psi).normalized()
        distinct, position = np.unique(rates, return_inverse=True)
        solved = np.where(distinct > 0, 1.0, 0.0)
        other = (distinct > 0) & (np.abs(distinct - reference) > 1e-14 * reference)
        solved[other] = Inverse(scaled._values)(distinct[other])
        lowest, highest = scaled([1e-100, 1e100])
        missed = (other & ((distinct <= lowest) | (distinct >= highest)))[position]
        if missed.any():
            raise ValueError(
                f"rates[{missed.argmax()}] is {rates[missed][0]:g}, but with reference_rate="
                f"{reference:g} weights up to 1e100 reach only rates between {lowest:.6g} and "
                f"{highest:.6g}; choose another reference_rate, or add drift"
            )
        return cls([scaled], solved[position])

    def _arguments(self) -> dict[str, Any]:
        return {"psis": self._factors, "weights": self._given_weights}

    @property
    def psis(self) -> tuple[BernsteinFunction, ...]:
        """The factors."""
        return self._factors

    def to_shock_model(self) -> MarshallOlkin:
        """Return the same law with every shock listed, for up to 12 names that can all fail."""
        incidence, hazards = self._shock_list
        rates = hazards.cum_hazards(np.ones(len(hazards)))
        return MarshallOlkin._from_list(incidence, rates.tolist())
