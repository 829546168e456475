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
    r"""The Marshall–Olkin law in which a shock's rate depends only on how many names it hits.

    Use it for many interchangeable names: :math:`d` names need only :math:`d` parameters. Shocks of
    size :math:`k` arrive at the total rate :math:`\eta_k`, and each fails a uniformly random subset
    of :math:`k` names. With the arguments in descending order,
    :math:`x_{[1]} \ge \dots \ge x_{[d]}`,

    .. math:: P(X > x) = \exp\Bigl(-\sum_{i=1}^d a_{i-1} x_{[i]}\Bigr), \qquad
              a_{i-1} = \sum_{k=1}^{d-i+1} \binom{d-i}{k-1} \binom{d}{k}^{-1} \eta_k.

    Parameters
    ----------
    shock_size_rates : array_like of shape (dim,)
        Entry ``k - 1`` is :math:`\eta_k \ge 0`, per unit of time. The length sets the number of
        names.

    Raises
    ------
    ValueError
        If a rate is negative, or if all rates are 0.

    See Also
    --------
    LevyFrailty : The laws of this kind that extend to any number of names.
    MarshallOlkin : A separate rate for each subset.
    ExchangeableGeneralizedMarshallOlkin : Rates that change with time.

    Notes
    -----
    Each name is exponential, with the rate :math:`a_0`. ``sf`` is a closed form, for up to 200,000
    names. ``count_pmf``, ``cdf`` and ``probability`` are computed exactly from the Markov chain of
    the number of failed names. ``count_pmf``, and ``cdf`` with equal arguments, serve up to 10,000
    names, and ``cdf`` with a different argument for each name about 1,400. :doc:`/exchangeable`
    gives the other limits. There is no density if names can fail together.

    ``sample`` has these methods, all of which are exact [2]_:

    - ``"auto"`` is the fastest, and serves every model.
    - ``"mdcm"`` (Markovian death-counting model) runs the Markov chain of the number of failed
      names, and puts the names in a random order. It serves up to 10,000 names.
    - ``"esm"`` (exogenous shock model) draws every shock, ``"arnold"`` draws one Poisson process of
      shocks, and ``"mdsm"`` (Markovian death-set model) runs the Markov chain of the set of failed
      names. These three list all shocks, so they serve up to 20 names, or more if few subsets can
      be hit.

    References
    ----------
    .. [1] J.-F. Mai and M. Scherer, *Simulating Copulas: Stochastic Models, Sampling Algorithms and
       Applications*, 2nd edition, World Scientific, 2017.
    .. [2] H. Sloot, "Implementing Markovian models for extendible Marshall–Olkin distributions",
       *Dependence Modeling* 10 (2022), 308–343.

    Examples
    --------
    Two names are hit singly at the total rate 3, and together at the rate 1:

    >>> import mocopula as mc
    >>> model = mc.ExchangeableMarshallOlkin([3.0, 1.0])
    >>> print(f"{model.kendall_tau():.2f}")
    0.25
    >>> model.count_pmf(0.2).round(4)
    array([0.4493, 0.3144, 0.2363])
    """

    shock_size_rates: FloatArray
    """The total rate of the shocks of each size from 1 to ``dim``, of shape ``(dim,)``."""

    def __post_init__(self) -> None:
        rates = check_vector("shock_size_rates", self.shock_size_rates, 0, 1e290)
        if rates.max() < 1e-290:
            raise ValueError("shock_size_rates are all zero, so no name would ever fail")
        self._store(shock_size_rates=read_only(rates))

    @classmethod
    def from_subset_rates(cls, rates: ArrayLike) -> "ExchangeableMarshallOlkin":
        r"""Build the law from the rate of a single subset of each size.

        If each subset of :math:`k` names has the rate :math:`\lambda_k`, the shocks of size
        :math:`k` have the total rate :math:`\eta_k = \binom{d}{k} \lambda_k`.

        Parameters
        ----------
        rates : array_like of shape (dim,)
            Entry ``k - 1`` is :math:`\lambda_k \ge 0`, per unit of time.

        Returns
        -------
        ExchangeableMarshallOlkin
            The model with these rates.

        Raises
        ------
        ValueError
            If a rate is negative, if all are 0, or if a total rate :math:`\eta_k` overflows.

        See Also
        --------
        subset_rates : The inverse conversion.

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ExchangeableMarshallOlkin.from_subset_rates([0.1, 0.2, 0.3]).shock_size_rates
        array([0.3, 0.6, 0.3])
        """
        return cls(from_subset_rates(check_vector("rates", rates)))

    @classmethod
    def from_monotone_sequence(cls, sequence: ArrayLike) -> "ExchangeableMarshallOlkin":
        r"""Build the law from the coefficients of its survival function.

        The survival function is :math:`\exp(-\sum_i a_{i-1} x_{[i]})`, with the arguments in
        descending order. With the forward difference :math:`\Delta`, a subset of :math:`k` names
        then has the rate :math:`(-1)^{k-1} \Delta^{k-1} a_{d-k}`. The sequence is called d-monotone
        if none of these rates is negative.

        Parameters
        ----------
        sequence : array_like of shape (dim,)
            The d-monotone sequence :math:`a_0, \dots, a_{d-1}`, per unit of time.

        Returns
        -------
        ExchangeableMarshallOlkin
            The model with this survival function.

        Raises
        ------
        ValueError
            If the sequence is not d-monotone, or if the differences magnify its rounding errors too
            much for double precision. That happens from about 18 names on.

        See Also
        --------
        monotone_sequence : The inverse conversion.

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ExchangeableMarshallOlkin.from_monotone_sequence([2.5, 1.5]).shock_size_rates
        array([3., 1.])
        """
        return cls(from_monotone_sequence(check_vector("sequence", sequence)))

    def subset_rates(self) -> FloatArray:
        r"""Return the rate of a single subset of each size.

        Returns
        -------
        ndarray of shape (dim,)
            Entry ``k - 1`` is :math:`\lambda_k = \eta_k / \binom{d}{k}`, the rate per unit of time
            of the shock to one given subset of :math:`k` names.

        Raises
        ------
        ValueError
            If one of these rates underflows, which may happen beyond about 1,000 names.

        See Also
        --------
        from_subset_rates : The inverse conversion.

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ExchangeableMarshallOlkin([3.0, 1.5, 1.0]).subset_rates()
        array([1. , 0.5, 1. ])
        """
        return to_subset_rates(self.shock_size_rates)

    def monotone_sequence(self) -> FloatArray:
        r"""Return the coefficients of the survival function.

        Returns
        -------
        ndarray of shape (dim,)
            The d-monotone sequence :math:`a_0, \dots, a_{d-1}`, per unit of time. The entry
            :math:`a_k` is the rate of the shocks that hit one given name and spare :math:`k` given
            others.

        Raises
        ------
        NoExactMethodError
            If there are more than 200,000 names.

        See Also
        --------
        from_monotone_sequence : The inverse conversion.

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ExchangeableMarshallOlkin([3.0, 1.0]).monotone_sequence()
        array([2.5, 1.5])
        """
        check_recursion(self.dim)
        return own_rates(self.shock_size_rates)

    def to_marshall_olkin(self) -> MarshallOlkin:
        """Return the same law with every shock listed.

        Returns
        -------
        MarshallOlkin
            A model with one shock for each subset whose size has a positive rate.

        Raises
        ------
        ValueError
            If there are too many such subsets. Up to 20 names always work. More names work if few
            subsets can be hit, such as only the single names and the set of all.

        See Also
        --------
        subset_rates : The rates of these shocks, by size.

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ExchangeableMarshallOlkin([3.0, 1.0]).to_marshall_olkin()
        MarshallOlkin(shocks={(0,): 1.5, (1,): 1.5, (0, 1): 1.0}, dim=2)
        """
        shocks = enumerate_shocks("to_marshall_olkin", self.shock_size_rates)
        return MarshallOlkin._from_list(*shocks)

    def is_extendible(self, tol: float = 1e-8) -> bool:
        """Tell whether this is the law of the first names of an infinite exchangeable sequence.

        A Marshall–Olkin law is extendible in this sense if and only if it is the law of a
        `LevyFrailty`.

        Parameters
        ----------
        tol : float, default 1e-8
            The largest distance allowed from an extendible law, between 0 and 1. The distance is
            the sum of the absolute differences of the shock-size rates, divided by the sum of the
            rates.

        Returns
        -------
        bool
            True if an extendible law lies within ``tol``, so that `to_frailty` succeeds.

        Raises
        ------
        ValueError
            If there are more than 2,000 names.

        See Also
        --------
        to_frailty : Find the Lévy frailty.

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
        r"""Return a Lévy frailty with the same law.

        Parameters
        ----------
        tol : float, default 1e-8
            The largest distance allowed from an extendible law, between 0 and 1. The distance is
            the sum of the absolute differences of the shock-size rates, divided by the sum of the
            rates.

        Returns
        -------
        LevyFrailty
            A model of the same dimension. Its subordinator is a sum of drift, killing and Poisson
            processes.

        Raises
        ------
        ValueError
            If the law is not extendible within ``tol``, in which case the message gives its
            distance from the nearest extendible law, or if there are more than 2,000 names.

        See Also
        --------
        is_extendible : Test whether there is such a model.
        LevyFrailty.to_shock_model : The inverse conversion.

        Notes
        -----
        The law of :math:`d` names fixes only the values :math:`\psi(1), \dots, \psi(d)` of the
        Laplace exponent. So as a rule many subordinators give this law, and they give different
        laws for more names. The sizes and rates of the jumps are found by non-negative least
        squares on a grid of sizes, which is refined around the sizes in use.

        Examples
        --------
        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> law = mc.LevyFrailty(bf.Gamma(1.0), dim=30).to_shock_model()
        >>> print(f"{law.kendall_tau():.6f} {law.to_frailty().kendall_tau():.6f}")
        0.261860 0.261860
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
