"""The Lévy-frailty model."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.bernstein import TimeChanged
from mocopula.bernstein._base import BernsteinFunction, check_bernstein
from mocopula.core._checks import check_dim
from mocopula.core._hooks import Sampler, WeightedSampler
from mocopula.core._margins.base import ConstantHazard
from mocopula.core._margins.sequence import Margins
from mocopula.frailty._base import FrailtyModel
from mocopula.frailty._component import FactorComponent, components_of
from mocopula.frailty._importance import aimed_jumps
from mocopula.frailty._levy.samplers import fastest_sampler, path_sampler
from mocopula.shock import ExchangeableMarshallOlkin
from mocopula.shock._exchangeable.law import ExchangeableLaw
from mocopula.shock._listed.samplers import LIST_METHODS, MOST_ENUMERATED, too_many_shocks


@dataclass(frozen=True)
class LevyFrailty(ExchangeableLaw, FrailtyModel):
    r"""Names that fail when one Lévy subordinator passes their exponential barriers.

    Use it for any number of interchangeable names that can fail together. A Lévy subordinator
    :math:`\Lambda_t` is an increasing process with independent, stationary increments. It is
    specified by its Laplace exponent :math:`\psi`, through
    :math:`E[e^{-x \Lambda_t}] = e^{-t \psi(x)}`. Each name fails when the process passes that
    name's own unit exponential barrier, so one jump can fail many names. With the arguments in
    descending order, :math:`x_{[1]} \ge \dots \ge x_{[d]}`,

    .. math:: P(X > x) = \exp\Bigl(-\sum_{i=1}^d (\psi(i) - \psi(i - 1)) \, x_{[i]}\Bigr).

    These are exactly the extendible Marshall–Olkin laws [1]_.

    Parameters
    ----------
    psi : mocopula.bernstein.BernsteinFunction
        The Laplace exponent :math:`\psi`. Each name is exponential, with the hazard rate
        :math:`\psi(1)` per unit of time. Use ``rate * psi.normalized()`` to set that rate.
    dim : int
        The number of names.

    Raises
    ------
    ValueError
        If :math:`\psi(1)` is not positive and finite.

    See Also
    --------
    FactorLevyFrailty : Several factors, or names with different hazard rates.
    ExchangeableMarshallOlkin : All exchangeable Marshall–Olkin laws, extendible or not.
    from_kendall_tau : Build a Lévy frailty with a given Kendall's tau.

    Notes
    -----
    Let :math:`\alpha = 2 - \psi(2) / \psi(1)`. A pair has the lower tail dependence :math:`\alpha`
    and Spearman's rho :math:`3 \alpha / (4 - \alpha)`. Its Kendall's tau is
    :math:`\alpha / (2 - \alpha)`, which is also its probability of a tie.

    ``sf`` is a closed form for any number of names. ``count_pmf``, ``cdf`` and ``probability`` are
    computed exactly from the Markov chain of the number of failed names. ``count_pmf``, and ``cdf``
    with equal arguments, serve up to 10,000 names, and ``cdf`` with a different argument for each
    name about 1,400. :doc:`/exchangeable` gives the other limits. There is no density if names can
    fail together.

    ``sample`` has these methods, all of which are exact [2]_:

    - ``"auto"`` is the fastest, and serves every model.
    - ``"mdcm"`` (Markovian death-counting model) runs the Markov chain of the number of failed
      names, and puts the names in a random order. It serves up to 10,000 names.
    - ``"esm"`` (exogenous shock model) draws every shock, ``"arnold"`` draws one Poisson process of
      shocks, and ``"mdsm"`` (Markovian death-set model) runs the Markov chain of the set of failed
      names. These three list all shocks, so they serve up to 20 names, or more if few subsets can
      be hit.
    - ``"lfm"`` (Lévy-frailty model) follows the subordinator's path over the barriers. It serves
      compound Poisson subordinators, with or without drift and killing.

    References
    ----------
    .. [1] J.-F. Mai and M. Scherer, "Lévy-frailty copulas", *Journal of Multivariate Analysis* 100
       (2009), 1567–1585.
    .. [2] H. Sloot, "Implementing Markovian models for extendible Marshall–Olkin distributions",
       *Dependence Modeling* 10 (2022), 308–343.

    Examples
    --------
    A portfolio of 125 names, each with the hazard rate 0.02:

    >>> import mocopula as mc
    >>> from mocopula import bernstein as bf
    >>> model = mc.LevyFrailty(0.02 * bf.Gamma(1.0).normalized(), dim=125)
    >>> model.sample(1000, rng=1).shape
    (1000, 125)
    >>> print(f"{model.kendall_tau():.4f} {model.count_pmf(5.0)[0]:.4f}")
    0.2619 0.4977
    """

    psi: BernsteinFunction
    """The Laplace exponent of the subordinator, a `~mocopula.bernstein.BernsteinFunction`."""
    dim: int
    """The number of names."""

    _methods: ClassVar[tuple[str, ...]] = (*ExchangeableLaw._methods, "lfm")

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))
        if not 1e-290 < check_bernstein("psi", self.psi)._unit_value < 1e290:
            raise ValueError(
                f"psi(1) is each name's hazard rate and must be positive and finite, got "
                f"{self.psi._unit_value!r} for {self.psi!r}"
            )

    def to_shock_model(self) -> ExchangeableMarshallOlkin:
        r"""Return the same law as a shock model, given by its shock-size rates.

        Returns
        -------
        ExchangeableMarshallOlkin
            The model in which the shocks of size :math:`k` have the total rate
            :math:`\binom{d}{k} (-1)^{k-1} \Delta^k \psi(d - k)`, where :math:`\Delta` is the
            forward difference.

        See Also
        --------
        ExchangeableMarshallOlkin.to_frailty : The inverse conversion.
        mocopula.bernstein.BernsteinFunction.shock_size_rates : The rates alone.

        Examples
        --------
        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> mc.LevyFrailty(bf.Exponential(1.0), dim=3).to_shock_model().shock_size_rates.round(4)
        array([0.25, 0.25, 0.25])
        """
        return ExchangeableMarshallOlkin(self._rates_of(self.dim))

    @cached_property
    def _components(self) -> list[FactorComponent]:
        return components_of(0, TimeChanged(self.psi, 1.0), np.arange(self.dim), np.ones(self.dim))

    @property
    def _marginal_rate(self) -> float:
        return self.psi._unit_value

    @cached_property
    def _pair_rates(self) -> FloatArray:
        return self.psi.shock_size_rates(2)

    def _rates_of(self, names: int) -> FloatArray:
        return self._pair_rates if names == 2 else self.psi.shock_size_rates(names)

    @cached_property
    def _exits(self) -> FloatArray:
        return self.psi(np.arange(self.dim + 1.0))

    def _fastest_sampler(self) -> Sampler:
        return fastest_sampler(self.psi, self.dim)

    def _build_sampler(self, method: str) -> Sampler:
        if method == "lfm":
            return path_sampler(self.psi, self.dim)
        if method in LIST_METHODS and self.dim > MOST_ENUMERATED and self.psi._parts().terms:
            raise too_many_shocks(f'method="{method}"', self.dim)
        return super()._build_sampler(method)

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        shared = [each for each in self._components if each.is_shared]
        own = Margins(ConstantHazard(self.psi._parts().drift), self.dim)
        jumps = aimed_jumps(shared, own, x, rank, has_chain=True) if shared else None
        return jumps or super()._importance_sampler(x, rank)

    def _marginal(self, indices: IndexArray) -> "LevyFrailty":
        return LevyFrailty(self.psi, len(indices))
