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

    Use it for names in sectors, or with different hazard rates, that can fail together. Name
    :math:`i` fails when :math:`\sum_k w_{ik} \Lambda^{(k)}_t` passes its own unit exponential
    barrier, where the subordinator :math:`\Lambda^{(k)}` has the Laplace exponent :math:`\psi_k`.
    The result is a Marshall–Olkin law with few parameters. Order the names so that
    :math:`x_{\pi(1)} \ge \dots \ge x_{\pi(d)}`, and let :math:`x_{\pi(d+1)} = 0`. Then

    .. math:: P(X > x) = \exp\Bigl(-\sum_k \sum_{i=1}^d \psi_k\Bigl(\sum_{j \le i} w_{\pi(j)k}\Bigr)
              \bigl(x_{\pi(i)} - x_{\pi(i+1)}\bigr)\Bigr).

    Parameters
    ----------
    psis : mocopula.bernstein.BernsteinFunction or sequence of them
        The Laplace exponents :math:`\psi_k`, one for each factor.
    weights : array_like or sparse array of shape (dim, factors)
        The weights :math:`w_{ik}`, each either 0 or between 1e-100 and 1e100. With one factor, the
        shape may be ``(dim,)``. A name whose weights are all 0 never fails.

    Raises
    ------
    ValueError
        If a weight is out of range, or if ``weights`` does not have one column for each factor.

    See Also
    --------
    LevyFrailty : One factor with equal weights.
    AdditiveFrailty : Factors whose increments have laws that change with time.
    mocopula.credit.sector_model : Build such a model from a portfolio's sectors.

    Notes
    -----
    Name :math:`i` is exponential, with the hazard rate :math:`\sum_k \psi_k(w_{ik})`. Sampling,
    ``sf`` and the measures of dependence work for any number of names.

    ``count_pmf`` is exact for up to 10,000 names if the factors with jumps act with equal weights
    on nested groups of names. Drift may have any weights. So may gamma, inverse Gaussian, stable,
    Poisson and compound exponential factors on nested groups. Other models list all their shocks,
    which serves up to 12 names, or 10 if an exponent is a composition or is given by a Stieltjes
    density. That limit also applies to a model with several factors or unequal weights once
    ``with_margins`` has given its names different margins. In ``cdf`` and ``probability``, only the
    names with a bound count towards it. See :doc:`/frailties` for the details.

    ``sample`` has the single method ``"auto"``, which is exact and uses no time grid.

    References
    ----------
    .. [1] Y. Sun, R. Mendoza-Arriaga and V. Linetsky, "Marshall–Olkin distributions, subordinators,
       efficient simulation, and applications to credit risk", *Advances in Applied Probability* 49
       (2017), 481–514.
    .. [2] D. Brigo, J.-F. Mai and M. Scherer, *Consistent iterated simulation of multi-variate
       default times: a Markovian indicators characterization*, 2013.

    Examples
    --------
    All three names depend on the first factor, and the last two also on the second:

    >>> import mocopula as mc
    >>> from mocopula import bernstein as bf
    >>> model = mc.FactorLevyFrailty([bf.Gamma(2.0), bf.Stable(0.5)], [[1, 0], [1, 1], [1, 1]])
    >>> print(f"{model.kendall_tau(0, 1):.3f} {model.kendall_tau(1, 2):.3f}")
    0.070 0.334
    """

    def __init__(self, psis: Iterable[BernsteinFunction], weights: Any) -> None:
        factors = check_factors("psis", psis, weights)
        checked = (check_bernstein(f"psis[{index}]", psi) for index, psi in enumerate(factors))
        self._combine(factors, [TimeChanged(psi, 1.0) for psi in checked], weights)

    @classmethod
    def hierarchical(
        cls, common: BernsteinFunction, groups: Iterable[tuple[BernsteinFunction, int]]
    ) -> "FactorLevyFrailty":
        """Build a model with one factor for all names, and one more for each group.

        Each name has the weight 1 on the common factor and on the factor of its own group.

        Parameters
        ----------
        common : mocopula.bernstein.BernsteinFunction
            The Laplace exponent of the factor that all names share.
        groups : sequence of (mocopula.bernstein.BernsteinFunction, int)
            For each group, the Laplace exponent of its factor and its number of names.

        Returns
        -------
        FactorLevyFrailty
            The model, whose names are numbered group by group. Factor 0 is the common one.

        See Also
        --------
        mocopula.credit.sector_model : Set the factors by Kendall's tau within and between sectors.

        Examples
        --------
        Five sectors of 25 names each. Dependence is stronger within a sector than between two:

        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> sectors = [(0.01 * bf.Gamma(2.0), 25)] * 5
        >>> model = mc.FactorLevyFrailty.hierarchical(0.01 * bf.Stable(0.5), sectors)
        >>> print(f"{model.kendall_tau(0, 1):.3f} {model.kendall_tau(0, 124):.3f}")
        0.334 0.263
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

        Giving a `LevyFrailty` unequal rates through ``with_margins`` keeps its copula, but the
        names then no longer fail at the same time, and the model is no longer Markov. This method
        keeps both properties, by giving each name its own weight instead.

        The factor's exponent is scaled to :math:`r \, \psi / \psi(1)`, so that a name with the
        reference rate :math:`r` has the weight 1. A name with the rate :math:`r_i` gets the weight
        :math:`w_i` that solves :math:`r \, \psi(w_i) / \psi(1) = r_i`.

        Parameters
        ----------
        psi : mocopula.bernstein.BernsteinFunction
            The Laplace exponent, up to a constant multiple. Two names with the reference rate have
            the copula of ``LevyFrailty(psi, 2)``.
        rates : array_like of shape (dim,)
            Each name's hazard rate per unit of time. A name with the rate 0 never fails.
        reference_rate : float, optional
            The positive rate :math:`r`. By default it is the mean of ``rates``.

        Returns
        -------
        FactorLevyFrailty
            A model with one factor, whose margins are exponential with these rates.

        Raises
        ------
        ValueError
            If all rates are 0, or if no weight gives one of the rates, as can happen if
            :math:`\psi` is bounded or has killing. Choose another ``reference_rate`` then, or add
            drift.

        See Also
        --------
        DependenceModel.with_margins : Change the margins and keep the copula.

        Examples
        --------
        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> model = mc.FactorLevyFrailty.from_hazard_rates(bf.Gamma(1.0), [0.01, 0.03])
        >>> print(f"{model.margins[1].hazard(0):.3f} {model.tie_probability():.3f}")
        0.030 0.178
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
        """The Laplace exponent of each factor, in the order of the columns of `weights`."""
        return self._factors

    def to_shock_model(self) -> MarshallOlkin:
        """Return the same law as a Marshall–Olkin model with every shock listed.

        Returns
        -------
        MarshallOlkin
            The model, with a rate for each subset of names that a jump can fail.

        Raises
        ------
        NoExactMethodError
            If there are more than 12 names, or more than 10 where an exponent is a composition or
            is given by a Stieltjes density.
        ValueError
            If some name never fails, which a `MarshallOlkin` model does not allow.

        See Also
        --------
        AdditiveFrailty.shock_hazard : A single shock, in a model of any size.

        Examples
        --------
        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> model = mc.FactorLevyFrailty(bf.Exponential(1.0), [1.0, 2.0])
        >>> model.to_shock_model().to_dense().round(4)
        array([0.0833, 0.25  , 0.4167])
        """
        incidence, hazards = self._shock_list
        rates = hazards.cum_hazards(np.ones(len(hazards)))
        return MarshallOlkin._from_list(incidence, rates.tolist())
