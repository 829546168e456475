"""The model of the names that are left, given what has happened."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._default_sets.set_law import SetLaw
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula._numerics.work import REFINEMENT_BUDGET, Effort
from mocopula.core._checks import NoExactMethodError
from mocopula.core._conditioning import rosenblatt
from mocopula.core._conditioning.law import ConditionalLaw, History
from mocopula.core._conditioning.margins import ConditionalMargins
from mocopula.core._conditioning.scale import TimeScale
from mocopula.core._conditioning.sequential import Likelihood
from mocopula.core._hooks import (
    FactorForm,
    Hooks,
    Parameter,
    Rosenblatt,
    Sampler,
    require_exact_times,
    wrapped,
)
from mocopula.core._margins.sequence import Margins
from mocopula.core._model import DependenceModel, PreparedModel
from mocopula.core._paths import Paths


@dataclass(frozen=True, eq=False, repr=False)
class ConditionalModel(PreparedModel):
    """Some names of a model, given a history, with their times counted from an origin."""

    model: DependenceModel
    #: For each name of the model, its failure, the time that it has outlived, or -inf.
    times: FloatArray
    observed: BoolArray
    names: IndexArray
    origin: float

    def __repr__(self) -> str:
        def listed(marked: BoolArray) -> str:
            entries = [f"{name}: {self.times[name].item()!r}" for name in np.flatnonzero(marked)]
            return f"{{{', '.join(entries[:100] + ['...'] * (len(entries) > 100))}}}"

        left = self.times[~self.observed]
        survived = listed(~self.observed & (self.times > -np.inf))
        survived = repr(left[0].item()) if -np.inf < left.min() == left.max() else survived
        is_restart = (
            bool(self.origin)
            and bool((left == self.origin).all())
            and self.origin == self.times.max().item()
        )
        call = f"{listed(self.observed)}, {survived}{', restart=True' * is_restart}"
        places = np.searchsorted(np.flatnonzero(~self.observed), self.names)
        is_whole = np.array_equal(places, np.arange(len(left)))
        text = f"{self.model!r}.given({call})" + f".marginal({places.tolist()})" * (not is_whole)
        return f"<{text}, counted from {self.origin!r}>" if self.origin and not is_restart else text

    @property
    def dim(self) -> int:
        """The number of names that are left."""
        return len(self.names)

    @cached_property
    def margins(self) -> Margins:
        """Each name's law, given the history."""
        return ConditionalMargins(self)

    @cached_property
    def _conditioned_from(self) -> Margins:
        return (self.model._conditioned_from or self.model._margins).take(self.names)

    @property
    def _pandas_index(self) -> Any:
        return None if (labels := self.model._pandas_index) is None else labels[self.names]

    @cached_property
    def _scale(self) -> TimeScale:
        return TimeScale(self.model._on_margins, self.names, self.times[self.names], self.origin)

    @cached_property
    def _law(self) -> ConditionalLaw:
        change = self.model._on_margins
        likelihood = Likelihood(change.source, change.is_reversed)
        own = change.on_source(Paths(self.times[None].clip(-1e300), self.observed[None])).times
        times = np.where(self.times > -np.inf, likelihood.sign * likelihood.tied(own)[0], -np.inf)
        times = np.maximum(times, likelihood.earliest)
        history = History(likelihood, times, self.observed, self.names)
        law: ConditionalLaw = change.source._conditional_law(history) or ConditionalLaw(history)
        return law

    def _marginal(self, indices: IndexArray) -> "ConditionalModel":
        return replace(self, names=self.names[indices])

    @property
    def _own_parameter(self) -> Parameter | None:
        parameter = wrapped(self.model._parameter, lambda model: replace(self, model=model))
        return parameter and parameter._replace(derivatives=None)

    # Draws.

    def _build_sampler(self, method: str) -> Sampler:
        (draw, own), scale = self._law.sampler(), self._scale
        is_plain = own is None and scale.map.is_identity
        to_margins = None if is_plain else scale.map.for_draws(own)
        # Rounding must not move a failure back into the past.
        least = np.nextafter(scale.survived - self.origin, np.inf)

        def sample(out: FloatArray, rng: np.random.Generator) -> None:
            draw(out, rng)
            if to_margins is not None:
                to_margins(out)
            if self.origin:
                out -= self.origin
            np.maximum(out, least, out=out)

        return sample

    @property
    def _rosenblatt(self) -> Rosenblatt:
        transform = rosenblatt.in_sequence(self._law.sequential(), self._scale)
        return rosenblatt.on_scale(transform, self._scale)

    # Probabilities.

    def _logsf(self, x: FloatArray) -> FloatArray:
        return self._law.logsf(self._scale.inwards(x))

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        masses = self._law.box(self._scale.inwards(lower), self._scale.inwards(upper))
        return super()._probability(lower, upper) if masses is None else masses

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        pmf = self._law.count_pmf(self._scale.inwards(x))
        return super()._count_pmf(x) if pmf is None else pmf

    def _set_law(self, x: FloatArray) -> SetLaw | None:
        scale = self._scale
        return self._law.set_law(scale.inwards(x), lambda: scale.slopes(x) * (x >= scale.starts))

    def _factor_tree(self, x: FloatArray) -> FactorTree | None:
        return self._law.factor_tree(self._scale.inwards(x))

    @cached_property
    def _factor_form(self) -> FactorForm | None:
        if (form := self._law.factor_form) is None:
            return None
        return form._replace(
            draws=lambda *given: self._scale.outwards(form.draws(*given)),
            mixture=self._set_law,  # type: ignore[arg-type]
        )

    def _sf_effort(self) -> Effort:
        return self._law.sf_effort()

    def _count_effort(self, x: FloatArray) -> Effort:
        return self._law.count_effort(self._scale.inwards(x))

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        own, bounds = paths.times + self.origin, self.times[self.names]
        times = np.tile(self.times.clip(-1e300), (1 + len(own), 1))
        observed = np.tile(self.observed, (1 + len(own), 1))
        times[1:, self.names], observed[1:, self.names] = np.maximum(own, bounds), paths.observed
        logs = self.model._on_margins.log_likelihood(Paths(times, observed), parts_ties=True)
        return np.where((paths.observed & (own < bounds)).any(axis=1), -np.inf, logs[1:] - logs[0])

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self._may_tie or self._margins.first_with_atom is not None:
            raise NoExactMethodError("names may fail together, or at an atom: there is no density")
        paths = Paths(x.clip(-1e300, 1e300), np.ones(x.shape, dtype=bool), may_tie=False)
        return np.where(np.isfinite(x).all(axis=1), self._log_likelihood(paths), -np.inf)

    # Symmetry and measures of dependence.

    @cached_property
    def _is_exchangeable(self) -> bool:
        is_alike = not np.ptp(self._scale.map.clocks) and self._scale.target.are_alike
        return is_alike and self._law.is_exchangeable

    @property
    def _may_tie(self) -> bool:
        return self.dim > 1 and self._law.source._may_tie

    @property
    def _tie_scales(self) -> FloatArray:
        return self._law.source._tie_scales[self.names]

    def _pair(self, i: int, j: int) -> Hooks | None:
        """Return a simpler model with the copula of a pair, or None if a grid is affordable."""
        pair = self._marginal(np.array([i, j]))
        simpler = self._law.of_pair(i, j) if pair._margins.first_with_atom is None else None
        if simpler is None and 3e5 * pair._sf_effort().work > REFINEMENT_BUDGET:
            raise NoExactMethodError("the conditional law of this pair is too slow to integrate")
        return simpler

    def _kendall_tau(self, i: int, j: int) -> float:
        return pair._kendall_tau(0, 1) if (pair := self._pair(i, j)) else super()._kendall_tau(i, j)

    def _spearman_rho(self, i: int, j: int) -> float:
        pair = self._pair(i, j)
        return pair._spearman_rho(0, 1) if pair else super()._spearman_rho(i, j)

    def _tie_probability(self, indices: IndexArray) -> float:
        is_apart = not self._may_tie and self._margins.take(indices).first_with_atom is None
        return 0.0 if is_apart else super()._tie_probability(indices)
