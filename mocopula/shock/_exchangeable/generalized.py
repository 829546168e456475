"""The exchangeable generalized Marshall–Olkin law."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, product
from mocopula.bernstein import BernsteinFunction
from mocopula.core._checks import check_dim
from mocopula.core._conditioning.law import History
from mocopula.core._hooks import Sampler, WeightedSampler
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import add_hazards, check_arrival, gained
from mocopula.core._margins.remaining import remaining_lives
from mocopula.core._margins.sequence import Margins, as_margins, is_one_margin
from mocopula.core._model import DependenceModel
from mocopula.core._paths import Paths
from mocopula.shock._base import ShockModel
from mocopula.shock._death_chain.rates import first_hit_shares, hit_shares, rates_of_fewer
from mocopula.shock._exchangeable.laplace import HazardTable, TabulatedHazard, tabulate
from mocopula.shock._exchangeable.marked import MarkedProcess
from mocopula.shock._exchangeable.marshall_olkin import ExchangeableMarshallOlkin
from mocopula.shock._given import exchangeable_victims, log_choices, with_constant_rates
from mocopula.shock._listed import recovery
from mocopula.shock._listed.generalized import GeneralizedMarshallOlkin
from mocopula.shock._listed.given import listed_sampler
from mocopula.shock._listed.importance import ConditionedShocks
from mocopula.shock._listed.samplers import enumerate_shocks
from mocopula.shock._poisson_law import PoissonShockLaw
from mocopula.shock._survivors import ListedSurvivors
from mocopula.shock._varying_samplers import DeathCounts

_MOST_DIFFERENCED = 12


class ExchangeableGeneralizedMarshallOlkin(PoissonShockLaw, ShockModel):
    r"""Shocks whose hazards change with time, and depend only on how many names they hit.

    Use it for many interchangeable names whose risk is not constant in time. The shocks of size
    :math:`k` together have the cumulative hazard :math:`H_k`, which is shared equally among the
    subsets of :math:`k` names. With the arguments in descending order,
    :math:`x_{[1]} \ge \dots \ge x_{[d]}`,

    .. math:: P(X > x) = \exp\Bigl(-\sum_{i=1}^d \sum_{k=1}^{d-i+1}
              \binom{d-i}{k-1} \binom{d}{k}^{-1} H_k(x_{[i]})\Bigr).

    Parameters
    ----------
    shock_size_hazards : sequence of margins, of length dim
        Entry ``k - 1`` gives :math:`H_k`, as the law of the time of the first shock of size
        :math:`k`. It is a number (a constant hazard rate, or 0 for no such shocks), a `Margin`, or
        a continuous SciPy distribution on the positive times. The length sets the number of names.

    Raises
    ------
    ValueError
        If a law is not a continuous law on the positive times, or if all hazards are 0.

    See Also
    --------
    ExchangeableMarshallOlkin : The case of constant rates.
    GeneralizedMarshallOlkin : A separate hazard for each subset.
    AdditiveFrailty : Laws of this kind that are driven by a latent process.

    Notes
    -----
    ``sf`` is a closed form. ``count_pmf``, ``cdf`` and ``probability`` are computed exactly from
    the Markov chain of the number of failed names. ``count_pmf``, and ``cdf`` with equal arguments,
    serve up to 10,000 names, and ``cdf`` with a different argument for each name about 1,400.
    :doc:`/exchangeable` gives the other limits. There is no density if names can fail together.

    ``sample`` has these methods, all of which are exact:

    - ``"auto"`` is the fastest. If the hazards change with time, it is ``"arnold"``.
    - ``"arnold"`` draws one Poisson process of shocks, until every name has been hit.
    - ``"mdcm"`` (Markovian death-counting model) runs the Markov chain of the number of failed
      names, and puts the names in a random order.
    - ``"esm"`` (exogenous shock model) draws every shock, and ``"mdsm"`` (Markovian death-set
      model) runs the Markov chain of the set of failed names. If the hazards change with time, both
      serve up to 12 names, or more if few subsets can be hit.

    If all rates are constant, the methods and their limits are those of
    `ExchangeableMarshallOlkin`.

    References
    ----------
    .. [1] J.-F. Mai, S. Schenk and M. Scherer, "Exchangeable exogenous shock models", *Bernoulli*
       22 (2016), 1278–1299.
    .. [2] H. Sloot, "The deFinetti representation of generalised Marshall–Olkin sequences",
       *Dependence Modeling* 8 (2020), 107–118.

    Examples
    --------
    Three names age independently, and share a shock that fails them all:

    >>> import mocopula as mc
    >>> model = mc.ExchangeableGeneralizedMarshallOlkin([mc.WeibullHazard(0.3, 2.0), 0.0, 0.05])
    >>> model.count_pmf(1.0).round(4)
    array([0.7047, 0.2223, 0.0234, 0.0496])
    """

    _methods: ClassVar[tuple[str, ...]] = ExchangeableMarshallOlkin._methods
    _is_exchangeable = True

    def __init__(self, shock_size_hazards: Any) -> None:
        if is_one_margin(shock_size_hazards) or not hasattr(shock_size_hazards, "__len__"):
            raise TypeError(
                f"shock_size_hazards must have one entry for each size, got {shock_size_hazards!r}"
            )
        self._hazards = as_margins(
            "shock_size_hazards", shock_size_hazards, len(shock_size_hazards)
        )
        self._active = {
            size: check_arrival(f"shock_size_hazards[{size - 1}]", hazard)
            for size, hazard in enumerate(self._hazards, 1)
            if hazard != ConstantHazard(0.0)
        }
        if not self._active:
            raise ValueError("shock_size_hazards are all zero, so no name would ever fail")

    @staticmethod
    def from_survival_copula(
        gs: Iterable[Callable[[FloatArray], Any]],
    ) -> "ExchangeableGeneralizedMarshallOlkin":
        r"""Build the law with unit exponential margins and a given survival copula.

        With its arguments in ascending order, the survival copula is

        .. math:: \hat C(u) = u_{(1)} \, g_2(u_{(2)}) \cdots g_d(u_{(d)}).

        Parameters
        ----------
        gs : sequence of callable, of length dim - 1
            The continuous functions :math:`g_2, \dots, g_d` on [0, 1], for at most 12 names. Each
            maps an array to an array of the same shape.

        Returns
        -------
        ExchangeableGeneralizedMarshallOlkin
            The model whose survival function is :math:`\hat C(e^{-x_1}, \dots, e^{-x_d})`.

        Raises
        ------
        ValueError
            If the functions do not give a copula, or if there are more than 12 names.

        See Also
        --------
        GeneralizedMarshallOlkin.from_survival_function : Recover shocks without exchangeability.

        Notes
        -----
        Let :math:`A_0(t) = t` and :math:`A_{i-1}(t) = -\log g_i(e^{-t})`, and let :math:`\Delta` be
        the forward difference in the index. The shocks of size :math:`k` have the cumulative hazard
        :math:`H_k = \binom{d}{k} (-1)^{k-1} \Delta^{k-1} A_{d-k}`, and the functions give a copula
        if no :math:`H_k` decreases [1]_. This is checked on a grid. The differences magnify
        rounding errors by up to :math:`3^d`, to about 1e-10 at 12 names.

        References
        ----------
        .. [1] J.-F. Mai, S. Schenk and M. Scherer, "Exchangeable exogenous shock models",
           *Bernoulli* 22 (2016), 1278–1299.

        Examples
        --------
        >>> import numpy as np
        >>> import mocopula as mc
        >>> model = mc.ExchangeableGeneralizedMarshallOlkin.from_survival_copula([np.sqrt])
        >>> print(f"{model.survival_copula().cdf([0.2, 0.25]):.4f}")
        0.1000
        """
        return _FromSurvivalCopula(gs)

    @staticmethod
    def from_laplace_exponents(
        psi_at: Callable[[float], BernsteinFunction], dim: int
    ) -> "ExchangeableGeneralizedMarshallOlkin":
        r"""Build the law of names that are driven by one additive subordinator.

        An additive subordinator :math:`\Lambda_t` is an increasing process with independent
        increments. Each name fails when the process passes that name's own unit exponential
        barrier. With the Laplace exponent :math:`\psi_t(x) = -\log E[e^{-x \Lambda_t}]`, and the
        arguments in descending order, :math:`x_{[1]} \ge \dots \ge x_{[d]}`,

        .. math:: P(X > x) = \exp\Bigl(-\sum_{i=1}^d
                  \bigl[\psi_{x_{[i]}}(i) - \psi_{x_{[i]}}(i - 1)\bigr]\Bigr).

        Parameters
        ----------
        psi_at : callable
            Maps one time :math:`t > 0` to the `~mocopula.bernstein.BernsteinFunction`
            :math:`\psi_t`. The exponent must be finite and continuous in :math:`t`, and tend to 0
            as :math:`t` does.
        dim : int
            The number of names.

        Returns
        -------
        ExchangeableGeneralizedMarshallOlkin
            The model whose cumulative hazards by size, at the time ``t``, are
            ``psi_at(t).shock_size_rates(dim)``.

        Raises
        ------
        ValueError
            If one of those cumulative hazards decreases. This shows that :math:`\psi_t - \psi_s` is
            not a Bernstein function for some :math:`s < t`. Only this condition is checked, because
            the law of ``dim`` names depends on nothing more.

        See Also
        --------
        AdditiveFrailty : Time-changed and Sato processes, with a weight for each name.

        Notes
        -----
        The hazards are tabulated once, from one or two thousand calls of ``psi_at``, with an error
        of about 1e-13 of their sum. The table ends where :math:`\psi_t(1)` exceeds 750, or where
        :math:`t` reaches 1e100.

        References
        ----------
        .. [1] H. Sloot, "The deFinetti representation of generalised Marshall–Olkin sequences",
           *Dependence Modeling* 8 (2020), 107–118.

        Examples
        --------
        A gamma subordinator whose jumps grow larger with time:

        >>> import mocopula as mc
        >>> from mocopula import bernstein as bf
        >>> law = mc.ExchangeableGeneralizedMarshallOlkin.from_laplace_exponents(
        ...     lambda t: t * bf.Gamma(1 / (1 + t)), dim=3
        ... )
        >>> print(f"{law.sf([1, 1, 1]):.6f}")
        0.142857
        """
        return _FromLaplaceExponents(psi_at, dim)

    def _arguments(self) -> dict[str, Any]:
        return {"shock_size_hazards": self._hazards}

    @property
    def shock_size_hazards(self) -> Margins:
        """The total hazard of the shocks of each size from 1 to ``dim``, as ``dim`` margins."""
        return self._hazards

    @property
    def dim(self) -> int:
        """The number of names."""
        return len(self._hazards)

    @cached_property
    def _sizes(self) -> IndexArray:
        return np.array(list(self._active))

    def _mix(self, weights: FloatArray) -> Margin:
        return add_hazards(zip(weights, self._active.values(), strict=True))

    @cached_property
    def margins(self) -> Margins:
        """The law of each name's failure time: ``dim`` copies of one margin."""
        return Margins(self._mix(self._sizes / self.dim), self.dim)

    @cached_property
    def _may_tie(self) -> bool:
        return bool(self._sizes[-1] > 1)

    def _first_and_joint(self, names: IndexArray) -> tuple[Margin, Margin]:
        hits_any = np.zeros(len(self._sizes))
        misses, hits_all = np.ones((2, len(self._sizes)))
        for seen in range(len(names)):
            left = self.dim - seen
            hits_any += misses * self._sizes / left
            misses = misses * np.maximum(left - self._sizes, 0) / left
            hits_all *= np.maximum(self._sizes - seen, 0) / left
        return self._mix(hits_any), self._mix(hits_all)

    def _marginal(self, indices: IndexArray) -> "ExchangeableGeneralizedMarshallOlkin":
        if len(indices) == self.dim:
            return self
        shares = hit_shares(self._sizes, self.dim, len(indices))
        return ExchangeableGeneralizedMarshallOlkin([self._mix(row) for row in shares])

    def _times_of_sizes(
        self, cum_hazards: FloatArray, places: IndexArray, window: FloatArray
    ) -> FloatArray:
        return self._hazards.times_of_names(cum_hazards, places)

    def _listed(self, what: str) -> tuple[csr_array, Margins]:
        """Return every subset that can be hit, with its hazard."""
        incidence = enumerate_shocks(
            what, np.isin(np.arange(self.dim) + 1, self._sizes).astype(float)
        )[0]
        each = {k: add_hazards([(1 / math.comb(self.dim, k), h)]) for k, h in self._active.items()}
        hazards = tuple(each[size] for size in np.diff(incidence.indptr).tolist())
        return incidence, Margins(hazards, len(hazards))

    def _build_sampler(self, method: str) -> Sampler:
        if self._hazards.rates is not None:
            return ExchangeableMarshallOlkin(self._hazards.rates)._sampler(method)
        if method == "mdcm":
            return DeathCounts(self._sizes, self._hazards.take(self._sizes - 1), self.dim)
        if method in ("auto", "arnold"):
            is_partial = (self._sizes > 1) & (self._sizes < self.dim)
            each_name = self._mix(is_partial * self._sizes / self.dim)
            return MarkedProcess(self._hazards, each_name, self._times_of_sizes)
        counts = np.exp(log_choices(self.dim, self._sizes).clip(max=50))
        if counts.sum() > 2**_MOST_DIFFERENCED + self.dim:
            raise ValueError(
                f'method="{method}" lists every shock, and with hazards that change the limit is '
                f'{_MOST_DIFFERENCED} names, got {self.dim}; use method="auto"'
            )
        shocks = self._listed(f'method="{method}"')
        return GeneralizedMarshallOlkin._from_list(*shocks)._sampler(method)

    def _logsf(self, x: FloatArray) -> FloatArray:
        latest_first, total = -np.sort(-x, axis=1), np.zeros(len(x))
        for size, hazard in self._active.items():
            shares = first_hit_shares(np.array([size]), self.dim)[:, 0]
            total += product(shares, hazard._cumulative_hazard(latest_first)).sum(axis=1)
        return -total

    def _event_rates(self, paths: Paths) -> FloatArray:
        _, times, sizes, at_risk, _ = paths.events
        rates, gone = np.zeros(len(times)), self.dim - at_risk
        for size, hazard in self._active.items():
            # The shock's other members must be among the names that are gone.
            own = np.flatnonzero((sizes <= size) & (size - sizes <= gone))
            shares = np.exp(log_choices(gone[own], size - sizes[own]) - log_choices(self.dim, size))
            rates[own] += product(shares, hazard._hazard(times[own]))
        return rates

    def _restarted(self, names: IndexArray, present: float) -> DependenceModel:
        hazards = remaining_lives(self._marginal(names)._hazards, present, present)
        return ExchangeableGeneralizedMarshallOlkin(hazards)

    def _sampler_given(self, history: History) -> Sampler | None:
        if (rates := self._hazards.rates) is not None:
            return with_constant_rates(
                partial(exchangeable_victims, partial(rates_of_fewer, rates)), history
            )
        if self.dim > _MOST_DIFFERENCED:
            return None
        return listed_sampler(*self._listed("given"), history)

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        if self._has_constant_rates or self.dim > _MOST_DIFFERENCED:
            return super()._importance_sampler(x, rank)
        return ConditionedShocks(*self._listed("importance"), x, rank)

    def _flipped_importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        if self._has_constant_rates or self.dim > _MOST_DIFFERENCED:
            return super()._flipped_importance_sampler(x, rank)
        return ListedSurvivors(*self._listed("importance"), x, rank)

    def _hazards_by(self, time: float) -> FloatArray:
        return self._hazards.cum_hazards(np.full(self.dim, time))

    def _size_hazards(self, names: int, time: float) -> FloatArray:
        return rates_of_fewer(np.minimum(self._hazards_by(time), 1e290), names)

    @property
    def _has_constant_rates(self) -> bool:
        return self._hazards.rates is not None

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        gains = np.minimum(gained(self._hazards_by(start), self._hazards_by(start + dt)), 1e280)
        if gains.max() > 1e-280:
            ExchangeableMarshallOlkin(gains)._advance(alive, 0.0, 1.0, rng)


class _FromSurvivalCopula(ExchangeableGeneralizedMarshallOlkin):
    """Keeps the user's functions, which give the margins and sub-vectors without differences."""

    def __init__(self, gs: Iterable[Callable[[FloatArray], Any]]) -> None:
        if not isinstance(gs, Iterable):
            raise TypeError(f"gs must be a sequence of functions, got {gs!r:.80}")
        self._factors = recovery.CopulaFactors(tuple(gs))
        if len(self._factors.gs) >= _MOST_DIFFERENCED:
            raise ValueError(
                f"gs must be differenced, which double precision carries up to {_MOST_DIFFERENCED} "
                f"names, got {len(self._factors.gs) + 1}; give the shock-size hazards instead"
            )
        super().__init__(recovery.sizes_of(self._factors))

    def _arguments(self) -> dict[str, Any]:
        return {"gs": self._factors.gs}

    def __repr__(self) -> str:
        return f"ExchangeableGeneralizedMarshallOlkin.from_survival_copula({self._factors.gs!r})"

    @cached_property
    def margins(self) -> Margins:
        return Margins(ConstantHazard(1.0), self.dim)

    def _marginal(self, indices: IndexArray) -> ExchangeableGeneralizedMarshallOlkin:
        return _FromSurvivalCopula(self._factors.gs[: len(indices) - 1])


class _FromLaplaceExponents(ExchangeableGeneralizedMarshallOlkin):
    """All sizes share one table, so a sum of their hazards is a single column again."""

    def __init__(
        self,
        psi_at: Callable[[float], BernsteinFunction],
        dim: int,
        table: HazardTable | None = None,
    ) -> None:
        if not callable(psi_at) or isinstance(psi_at, BernsteinFunction):
            raise TypeError(f"psi_at must map a time to a BernsteinFunction, got {psi_at!r:.80}")
        self._psi_at, self._table = psi_at, table or tabulate(psi_at, check_dim(dim))
        arrives = np.abs(self._table.series).max(axis=(0, 1))
        super().__init__(
            [TabulatedHazard(self._table, k) if own else 0.0 for k, own in enumerate(arrives)]
        )

    def _arguments(self) -> dict[str, Any]:
        return {"psi_at": self._psi_at, "dim": self.dim}

    def __repr__(self) -> str:
        name = "ExchangeableGeneralizedMarshallOlkin.from_laplace_exponents"
        return f"{name}({self._psi_at!r}, {self.dim})"

    def _mixed(self, weights: FloatArray) -> HazardTable:
        """Return the table of sums over the sizes that arrive, one for each row of weights."""
        everywhere = np.zeros((self.dim, len(weights)))
        everywhere[self._sizes - 1] = weights.T
        return self._table.mixed(everywhere)

    def _mix(self, weights: FloatArray) -> Margin:
        return TabulatedHazard(self._mixed(weights[None])) if weights.any() else ConstantHazard(0.0)

    def _marginal(self, indices: IndexArray) -> ExchangeableGeneralizedMarshallOlkin:
        if len(indices) == self.dim:
            return self
        table = self._mixed(hit_shares(self._sizes, self.dim, len(indices)))
        return _FromLaplaceExponents(self._psi_at, len(indices), table)

    @cached_property
    def _by_rank(self) -> HazardTable:
        return self._mixed(first_hit_shares(self._sizes, self.dim))

    def _logsf(self, x: FloatArray) -> FloatArray:
        return -self._by_rank.cum_hazards(-np.sort(-x, axis=1), np.arange(self.dim)).sum(axis=1)

    def _hazards_by(self, time: float) -> FloatArray:
        return self._table.cum_hazards(np.full(self.dim, time), np.arange(self.dim))

    def _times_of_sizes(
        self, cum_hazards: FloatArray, places: IndexArray, window: FloatArray
    ) -> FloatArray:
        return self._table.times(cum_hazards, places, window)
