"""The exchangeable Marshall–Olkin law."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mocopula._default_sets._recursions import own_rates
from mocopula._numerics.arrays import FloatArray, IndexArray, read_only
from mocopula.core._checks import check_number, check_vector
from mocopula.core._hooks import Sampler
from mocopula.shock._base import ShockModel
from mocopula.shock._death_chain.rates import (
    check_recursion,
    from_monotone_sequence,
    from_subset_rates,
    rates_of_fewer,
    to_subset_rates,
)
from mocopula.shock._exchangeable.death_count import thinned_chain
from mocopula.shock._exchangeable.extension import nearest_extension
from mocopula.shock._exchangeable.law import ExchangeableLaw
from mocopula.shock._listed.marshall_olkin import MarshallOlkin
from mocopula.shock._listed.samplers import enumerate_shocks

if TYPE_CHECKING:
    from mocopula.frailty import LevyFrailty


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

    @classmethod
    def from_subset_rates(cls, rates: ArrayLike) -> "ExchangeableMarshallOlkin":
        r"""Build the law in which each subset of size k has the rate ``rates[k - 1]``.

        Then :math:`\eta_k = \binom{d}{k} \lambda_k`.
        """
        return cls(from_subset_rates(check_vector("rates", rates)))

    @classmethod
    def from_monotone_sequence(cls, sequence: ArrayLike) -> "ExchangeableMarshallOlkin":
        r"""Build the law from the d-monotone sequence :math:`a_0, \dots, a_{d-1}`.

        The rate of a subset of size k is :math:`(-1)^{k-1} \Delta^{k-1} a_{d-k}`. These
        differences magnify the rounding of the sequence, so from about 18 names on a `ValueError`
        says that doubles cannot carry the conversion.
        """
        return cls(from_monotone_sequence(check_vector("sequence", sequence)))

    def subset_rates(self) -> FloatArray:
        """Return the rate of one subset of each size, or raise if one of them underflows."""
        return to_subset_rates(self.shock_size_rates)

    def monotone_sequence(self) -> FloatArray:
        r"""Return :math:`a_0, \dots, a_{d-1}`, the coefficients of the survival function."""
        check_recursion(self.dim)
        return own_rates(self.shock_size_rates)

    def to_marshall_olkin(self) -> MarshallOlkin:
        """Return the same law with every shock listed, for up to 20 names or few shocks."""
        shocks = enumerate_shocks("to_marshall_olkin", self.shock_size_rates)
        return MarshallOlkin._from_list(*shocks)

    def is_extendible(self, tol: float = 1e-8) -> bool:
        """Tell whether this is the law of the first names of an infinite exchangeable sequence.

        Parameters
        ----------
        tol : float
            How far the law may be from an extendible one: the sum of the shock-size rates'
            absolute errors, over the sum of the rates.

        Returns
        -------
        bool
            Whether `to_frailty` finds a subordinator.

        See Also
        --------
        to_frailty

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ExchangeableMarshallOlkin([3.0, 1.0, 1.0]).is_extendible()
        True
        >>> mc.ExchangeableMarshallOlkin([0.0, 1.0, 0.0]).is_extendible()
        False
        """
        tol = check_number("tol", tol, 0, 1)
        return nearest_extension(self.shock_size_rates, tol).distance <= tol

    def to_frailty(self, tol: float = 1e-8) -> "LevyFrailty":
        """Return a Lévy frailty with the same law.

        Parameters
        ----------
        tol : float
            As in `is_extendible`.

        Returns
        -------
        LevyFrailty
            Its subordinator is a sum of drift, killing and Poisson processes.

        Raises
        ------
        ValueError
            If the law is not extendible. The message gives its distance from the nearest that is.

        See Also
        --------
        is_extendible, LevyFrailty.to_shock_model

        Notes
        -----
        The law fixes only ψ(1), ..., ψ(dim), so as a rule many subordinators give it, and they
        differ for more names. The sizes and rates of the jumps are found by non-negative least
        squares on a grid, which is refined around the sizes in use. That serves up to 2,000 names.

        Examples
        --------
        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> law = mc.LevyFrailty(bf.Gamma(1.0), dim=30).to_shock_model()
        >>> print(f"{law.kendall_tau():.10f} {law.to_frailty().kendall_tau():.10f}")
        0.2618595071 0.2618595071
        """
        from mocopula.frailty import LevyFrailty

        tol = check_number("tol", tol, 0, 1)
        if (found := nearest_extension(self.shock_size_rates, tol)).distance > tol:
            raise ValueError(
                f"this law is not extendible within tol={tol:g}: the shock-size rates of the "
                f"nearest Lévy frailty differ by {found.distance:.3g} of their sum"
            )
        return LevyFrailty(found.function(float(self.shock_size_rates.sum()), self.dim), self.dim)

    @property
    def dim(self) -> int:
        """The number of names."""
        return len(self.shock_size_rates)

    @property
    def _marginal_rate(self) -> float:
        return float(self.shock_size_rates @ np.arange(1.0, self.dim + 1) / self.dim)

    def _rates_of(self, names: int) -> FloatArray:
        return rates_of_fewer(self.shock_size_rates, names)

    @cached_property
    def _exits(self) -> FloatArray:
        return np.concatenate([[0.0], np.cumsum(self.monotone_sequence())])

    def _fastest_sampler(self) -> Sampler:
        joint = np.concatenate([[0.0], self.shock_size_rates[1:]])
        return thinned_chain(joint, self.shock_size_rates[0] / self.dim)

    def _marginal(self, indices: IndexArray) -> "ExchangeableMarshallOlkin":
        return ExchangeableMarshallOlkin(self._rates_of(len(indices)))
