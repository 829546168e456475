"""The generalized Marshall–Olkin law."""

from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import FloatArray, batches
from mocopula._numerics.sparse import rows_of
from mocopula.core._checks import check_integer
from mocopula.core._hooks import Sampler
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import check_arrival
from mocopula.core._margins.draws import DrawMap
from mocopula.core._margins.sequence import Margins, as_margin
from mocopula.shock._listed import recovery
from mocopula.shock._listed.base import ListedShocks
from mocopula.shock._listed.samplers import LIST_METHODS, list_sampler
from mocopula.shock._subset_kernel import hit_listed
from mocopula.shock._varying_samplers import DeathSets


class GeneralizedMarshallOlkin(ListedShocks):
    r"""Independent shocks with any continuous laws, each of which fails a subset of the names.

    This is the Marshall–Olkin model with hazard rates that may change with time, as they do under
    ageing or a temporary danger. Each name fails at the first shock that hits it. If the shock to
    the subset :math:`I` has the cumulative hazard :math:`H_I`, then

    .. math:: P(X > x) = \exp\Bigl(-\sum_I H_I\bigl(\max_{i \in I} x_i\bigr)\Bigr).

    Parameters
    ----------
    shocks : mapping of tuple of int to margin
        Maps each subset :math:`I`, a tuple of indices that count from 0, to the law of its shock's
        arrival time. A law is a number (a constant hazard rate), a `Margin`, or a continuous SciPy
        distribution on the positive times. It may have a positive probability that the shock never
        arrives. If several tuples name the same subset, their hazards are added.
    dim : int, optional
        The number of names. By default it is one more than the largest index.

    Raises
    ------
    ValueError
        If a law is not a continuous law on the positive times, a subset is empty, or some name is
        hit by no shock.

    See Also
    --------
    MarshallOlkin : The case of constant rates.
    ExchangeableGeneralizedMarshallOlkin : One hazard for each size of subset, for many names.
    AdditiveFrailty : A law of this kind with few parameters.

    Notes
    -----
    Only the listed shocks are stored, so sampling, ``sf`` and sub-vectors work for any number of
    names. Kendall's tau, Spearman's rho and the probability of a tie are one-dimensional integrals.

    ``cdf``, ``probability`` and ``count_pmf`` are exact for up to 20 names with a finite upper
    bound, and keep their relative accuracy for tiny probabilities. Any number of names may have a
    lower bound. The law of the number of failures, and that of a portfolio's loss, are exact for
    more names if the shocks hit nested groups. There is no density if a shock hits several names.

    ``sample`` has these methods, all of which are exact:

    - ``"auto"`` and ``"esm"`` (exogenous shock model) draw the arrival time of every shock. This is
      the fastest.
    - ``"arnold"`` draws one Poisson process of shocks, until every name has been hit.
    - ``"mdsm"`` (Markovian death-set model) runs the Markov chain of the set of failed names.

    References
    ----------
    .. [1] J. Lin and X. Li, "Multivariate generalized Marshall–Olkin distributions and copulas",
       *Methodology and Computing in Applied Probability* 16 (2014), 53–78.
    .. [2] M. Scherer and H. Sloot, "Exogenous shock models: analytical characterization and
       probabilistic construction", *Metrika* 82 (2019), 931–959.

    Examples
    --------
    A common shock threatens two names during the first year only:

    >>> import mocopula as mc
    >>> model = mc.GeneralizedMarshallOlkin({
    ...     (0,): mc.WeibullHazard(1.0, 2.0),
    ...     (1,): 0.3,
    ...     (0, 1): mc.PiecewiseHazard([1, 2], [0.5, 0.0]),
    ... })
    >>> print(f"{model.tie_probability():.4f}")
    0.2724
    """

    _methods: ClassVar[tuple[str, ...]] = ("auto", *LIST_METHODS)

    def __init__(self, shocks: Mapping[Any, Any], dim: int | None = None) -> None:
        # A law that is given for many shocks is checked, and later evaluated, once.
        checked: dict[int, tuple[Any, Margin]] = {}

        def check(name: str, given: Any) -> Margin:
            if id(given) not in checked:
                checked[id(given)] = given, check_arrival(name, as_margin(name, given))
            return checked[id(given)][1]

        self._list(shocks, dim, check)

    @classmethod
    def from_survival_function(
        cls, sf: Callable[[FloatArray], Any], dim: int
    ) -> "GeneralizedMarshallOlkin":
        r"""Recover the shocks from a joint survival function.

        This also tests whether the function belongs to a shock model at all.

        Parameters
        ----------
        sf : callable
            Maps points ``x`` of shape ``(m, dim)`` to the probabilities :math:`P(X > x)`, of shape
            ``(m,)``. It must be continuous, and equal to 1 at the origin.
        dim : int
            The number of names, from 1 to 8.

        Returns
        -------
        GeneralizedMarshallOlkin
            A model with this survival function. Its cumulative hazards have an absolute error of up
            to about 1e-12.

        Raises
        ------
        ValueError
            If no shock model has this survival function. Where a shock would need a negative hazard
            rate, the message names its subset.

        See Also
        --------
        ExchangeableGeneralizedMarshallOlkin.from_survival_copula : The exchangeable case.

        Notes
        -----
        Let :math:`K_S(t) = -\log P(X_i > t \text{ for all } i \in S)`. By [1]_, the shock to the
        subset :math:`I` has the cumulative hazard

        .. math:: H_I = -\sum_{J \subseteq I} (-1)^{|I| - |J|} K_{J^c}.

        The test is numerical. On a grid of times, no :math:`H_I` may decrease, and together they
        must reproduce ``sf``.

        At times so late that the joint survival function underflows, some name has surely failed,
        and shocks that differ only in whether they hit that name cannot be told apart. From then on
        these shocks continue at constant rates if that gives the right law. Otherwise they are
        merged into the shocks to the other names.

        References
        ----------
        .. [1] M. Scherer and H. Sloot, "Exogenous shock models: analytical characterization and
           probabilistic construction", *Metrika* 82 (2019), 931–959.

        Examples
        --------
        >>> import numpy as np
        >>> import mocopula as mc
        >>> def sf(x):
        ...     return np.exp(-x.sum(axis=1) - 0.5 * x.max(axis=1))
        >>> model = mc.GeneralizedMarshallOlkin.from_survival_function(sf, dim=2)
        >>> print(f"{model.shocks[0, 1].cumulative_hazard(3.0):.6f}")
        1.500000
        """
        return recovery.recover(recovery.SurvivalFunction(sf, check_integer("dim", dim, 1, 8)), cls)

    @property
    def shocks(self) -> Mapping[tuple[int, ...], Margin]:
        """A read-only mapping from each sorted subset to the law of its shock's arrival time."""
        return MappingProxyType(self._shocks)

    def _build_sampler(self, method: str) -> Sampler:
        if method in ("arnold", "mdsm"):
            if self._hazards.rates is not None:
                return list_sampler(method, self._incidence, self._hazards.rates)
            return DeathSets(self._incidence, self._hazards, repeats=method == "arnold")
        families, shocks = [], np.arange(len(self._shocks))
        for _, columns in self._hazards.families:
            own = shocks[columns]
            units = Margins(ConstantHazard(1.0), len(own))
            to_arrivals = DrawMap(units, self._hazards.take(own), False, 0.0)
            families.append((to_arrivals, *rows_of(self._incidence[own])))
        return partial(_draw, families)


def _draw(families: list[Any], out: FloatArray, rng: np.random.Generator) -> None:
    """Give each name its earliest shock. A family has one map for its arrivals, and its members."""
    out.fill(np.inf)
    for to_arrivals, offsets, members in families:
        for rows in batches(len(out), 1 << 19, len(offsets) - 1):
            arrivals = np.empty((rows.stop - rows.start, len(offsets) - 1))
            fill_exponential(1.0, arrivals, rng)
            to_arrivals(arrivals)
            hit_listed(offsets, members, arrivals, out[rows])
