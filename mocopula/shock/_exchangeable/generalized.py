"""The exchangeable generalized Marshall–Olkin law."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, bits_of, product
from mocopula.core._conditioning.law import History
from mocopula.core._hooks import Sampler
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import add_hazards, check_arrival, gained
from mocopula.core._margins.remaining import remaining_lives
from mocopula.core._margins.sequence import Margins, as_margins, is_one_margin
from mocopula.core._model import DependenceModel
from mocopula.core._paths import Paths
from mocopula.shock._base import ShockModel
from mocopula.shock._death_chain.rates import hit_shares, rates_of_fewer
from mocopula.shock._exchangeable.marshall_olkin import ExchangeableMarshallOlkin
from mocopula.shock._given import exchangeable_victims, log_choices, with_constant_rates
from mocopula.shock._listed import recovery
from mocopula.shock._listed.given import listed_sampler
from mocopula.shock._poisson_law import PoissonShockLaw
from mocopula.shock._subset_kernel import hit_random_subsets

_MOST_DIFFERENCED = 12
# Each window hits a name once on average, so none outlives this many in any feasible sample.
_WINDOWS = 100


class MarkedProcess:
    """The sampler for the given total hazard of the shocks of each size.

    The shocks of each size are a Poisson process, and each hits a uniformly random subset. Thinned
    to one subset, it is a Poisson process whose first arrival has that subset's hazard, whatever
    the others do. So this is the shock model. Time is covered in windows, until nobody is left.
    """

    def __init__(self, hazards: Margins) -> None:
        dim = len(hazards)
        self._hazards = hazards
        # Shocks to one name, or to all, need only their first arrival, and no window.
        self._sizes = [k for k in range(2, dim) if hazards[k - 1] != ConstantHazard(0.0)]
        each_name = add_hazards((size / dim, hazards[size - 1]) for size in self._sizes)
        self._edges = each_name.inverse_cumulative_hazard(np.arange(_WINDOWS + 1.0))
        self._cum_hazards = np.array(
            [hazards[k - 1].cumulative_hazard(self._edges) for k in self._sizes]
        )

    def __call__(self, out: FloatArray, rng: np.random.Generator) -> None:
        dim = out.shape[1]
        fill_exponential(1 / dim, out, rng)
        out[:] = self._hazards[0].inverse_cumulative_hazard(out)
        if dim > 1:
            everyone = self._hazards[-1].inverse_cumulative_hazard(rng.exponential(size=len(out)))
            np.minimum(out, everyone[:, None], out=out)
        rows = np.arange(len(out))
        for window, start in enumerate(self._edges[:-1] if self._sizes else []):
            rows = rows[out[rows].max(axis=1) > start]
            if not len(rows):
                break
            floors = self._cum_hazards[:, window]
            gains = gained(floors, self._cum_hazards[:, window + 1])
            if gains.max() > 100 * dim:
                # A bounded lifetime ends here, closer than doubles can resolve.
                np.minimum(out, self._edges[window + 1], out=out)
                break
            counts = rng.poisson(gains * len(rows))
            for index in np.flatnonzero(counts):
                size, count = self._sizes[index], counts[index]
                cum_hazards = floors[index] + gains[index] * rng.random(count)
                times = self._hazards[size - 1].inverse_cumulative_hazard(cum_hazards)
                hit_random_subsets(rng.choice(rows, count), times, size, out, rng)


class ExchangeableGeneralizedMarshallOlkin(PoissonShockLaw, ShockModel):
    r"""Shocks whose hazards change with time, and depend only on how many names they hit.

    With :math:`x_{[1]} \ge \dots \ge x_{[d]}`,

    .. math:: P(X > x) = \exp\Bigl(-\sum_{i=1}^d \sum_{k=1}^{d-i+1}
              \binom{d-i}{k-1} \binom{d}{k}^{-1} H_k(x_{[i]})\Bigr).

    Parameters
    ----------
    shock_size_hazards : sequence of margins
        Entry k − 1 gives :math:`H_k`, the total cumulative hazard of all shocks of size k: a rate,
        a `Margin` or a SciPy distribution on the positive times. The length is the number of names.
    """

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

        The copula is :math:`u_{(1)} g_2(u_{(2)}) \cdots g_d(u_{(d)})`, with ascending arguments.
        With :math:`A_0(t) = t` and :math:`A_{i-1}(t) = -\log g_i(e^{-t})`, it is valid if each
        :math:`H_k = \binom{d}{k} (-1)^{k-1} \Delta^{k-1} A_{d-k}` does not decrease. That is
        checked on a grid. The differences magnify rounding errors by up to :math:`3^d`, to about
        1e-10 at the limit of 12 names.

        Parameters
        ----------
        gs : sequence of callables
            The continuous functions :math:`g_2, \dots, g_d`, each from an array to an array.
        """
        return _FromSurvivalCopula(gs)

    def _arguments(self) -> dict[str, Any]:
        return {"shock_size_hazards": self._hazards}

    @property
    def shock_size_hazards(self) -> Margins:
        """The total hazard of the shocks of each size."""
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
        """The law that all names share."""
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

    def _build_sampler(self, method: str) -> Sampler:
        if self._hazards.rates is None:
            return MarkedProcess(self._hazards)
        return ExchangeableMarshallOlkin(self._hazards.rates)._sampler("auto")

    def _logsf(self, x: FloatArray) -> FloatArray:
        latest_first, ranks = -np.sort(-x, axis=1), np.arange(self.dim - 1)
        total = np.zeros(len(x))
        for size, hazard in self._active.items():
            # The chance that each rank is the first that a shock of this size hits.
            ratios = np.maximum(self.dim - size - ranks, 0) / (self.dim - 1 - ranks)
            shares = np.cumprod(np.concatenate([[size / self.dim], ratios]))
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
        subsets = bits_of(self.dim)[1:]
        each = [
            add_hazards([(1 / math.comb(self.dim, k), h)]) for k, h in enumerate(self._hazards, 1)
        ]
        hazards = Margins(tuple(each[size - 1] for size in subsets.sum(axis=1)), len(subsets))
        return listed_sampler(csr_array(subsets.astype(float)), hazards, history)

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
