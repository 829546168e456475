"""From a fit to the model of new subjects, and to draws of a whole sample."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, product
from mocopula.core import ConstantHazard, Copula, DependenceModel, JointModel, Margin, _checks
from mocopula.core._frozen import Frozen
from mocopula.core._margins.base import GompertzHazard
from mocopula.core._margins.derived import LomaxMargin
from mocopula.core._margins.lifetimes import WeibullHazard
from mocopula.frailty import SharedFrailty
from mocopula.inference._covariates import Encoding
from mocopula.inference._sample import Sample

_MOST_REJECTIONS = 200


@dataclass(frozen=True)
class OnClock(Margin):
    """A margin whose time is the cumulative hazard of a clock."""

    margin: Margin
    clock: Margin

    def _hazard(self, x: FloatArray) -> FloatArray:
        return product(self.margin._hazard(self.clock._cumulative_hazard(x)), self.clock._hazard(x))

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        return self.margin._cumulative_hazard(self.clock._cumulative_hazard(x))

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        return self.clock._inverse_cumulative_hazard(
            self.margin._inverse_cumulative_hazard(cum_hazard)
        )


def _multiple(margin: Margin, factor: float) -> Margin:
    """Return a multiple of a hazard, in its own family if that is closed."""
    if not 1e-290 < factor < 1e290:
        raise ValueError(f"these covariates multiply the hazard by {factor:g}, beyond any use")
    match margin:
        case WeibullHazard():
            return WeibullHazard(factor * margin.rate, margin.shape)
        case GompertzHazard():
            return GompertzHazard(factor * margin.initial, margin.growth)
        case LomaxMargin():
            return LomaxMargin(margin.scale, factor * margin.power)
    return factor * margin


@dataclass(frozen=True, eq=False)
class Predictor(Frozen):
    """A model on its own scale, and the hazards that map times to that scale."""

    #: As in `Dependence`.
    kind: str
    model: DependenceModel
    #: Maps a number of names to their model, if the family has such.
    of_size: Any = None
    #: None, one for all names, or one for each. The coefficients have a row for each.
    baselines: tuple[Margin, ...] = ()
    coefficients: Any = None
    encoding: Encoding = Encoding()  # noqa: RUF009

    def _of(self, dim: int) -> DependenceModel:
        if dim == self.model.dim:
            return self.model
        if len(self.baselines) < 2 and self.of_size is not None:
            other: DependenceModel = self.of_size(dim)
            return other.copula() if isinstance(self.model, Copula) else other
        is_alike = len(self.baselines) < 2 and self.model._on_margins.source._is_exchangeable
        if not (is_alike and dim < self.model.dim):
            reach = "at most" if is_alike else "exactly"
            raise ValueError(f"this fit is of {reach} {self.model.dim} names, got {dim}")
        return self.model.marginal(np.arange(dim))

    def _matrix(self, covariates: Any) -> FloatArray:
        """Return one row for all names, or one for each."""
        count = len(self.encoding.titles)
        if covariates is None:
            return np.zeros((1, len(self.encoding.names)))
        if not count:
            raise ValueError("this fit has no covariates")
        if (
            hasattr(covariates, "iloc")
            and covariates.ndim == 1
            and covariates.name not in self.encoding.titles
        ):
            covariates = dict(covariates.items())
        if not hasattr(covariates, "keys") and not hasattr(covariates, "columns"):
            covariates = np.array(covariates, dtype=object)
            covariates = (
                covariates.reshape(1, -1)
                if covariates.size == count and covariates.ndim < 2
                else covariates
            )
        return self.encoding.matrix(covariates)

    def model_for(self, covariates: Any, dim: Any) -> DependenceModel:
        matrix = self._matrix(covariates)
        dim = (
            (len(matrix) if len(matrix) > 1 else self.model.dim)
            if dim is None
            else _checks.check_dim(dim)
        )
        if len(matrix) not in (1, dim):
            raise ValueError(f"covariates must have one row or {dim}, got {len(matrix)}")
        model = self._of(dim)
        if not self.baselines:
            return model
        with np.errstate(over="ignore"):
            factors = np.broadcast_to(np.exp((matrix * self.coefficients).sum(axis=1)), dim)
        if np.ptp(factors) and (self.kind == "clock" or model._on_margins.source._may_tie):
            raise ValueError("under this family all names must have the same covariates")
        pairs = list(
            zip(self.baselines * (dim // len(self.baselines)), factors.tolist(), strict=True)
        )
        built = {(id(margin), factor): _multiple(margin, factor) for margin, factor in pairs}
        hazards = [built[id(margin), factor] for margin, factor in pairs]
        if self.kind == "frailty":
            return SharedFrailty(model.psi, hazards)  # type: ignore[attr-defined]
        if self.kind == "copula":
            return JointModel(model, hazards)
        if hazards[0] == ConstantHazard(1.0):
            return model
        rates = model._margins.rates
        if rates is None:
            return JointModel(model, [OnClock(margin, hazards[0]) for margin in model._margins])
        return JointModel(model, [_multiple(hazards[0], rate) for rate in rates.tolist()])

    @cached_property
    def _units(self) -> dict[int, DependenceModel]:
        return {}

    def _beyond(self, bounds: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw rows on the model's own scale, each given that it exceeds its bounds."""
        if (dim := bounds.shape[1]) not in self._units:
            own = self._of(dim)
            self._units[dim] = own.with_margins(1.0) if self.kind == "copula" else own
        model, pending = self._units[dim], np.arange(len(bounds))
        draws = np.empty(bounds.shape)
        for _ in range(_MOST_REJECTIONS):
            draws[pending] = model.sample(len(pending), rng=rng)
            if not len(pending := pending[(draws[pending] < bounds[pending]).any(axis=1)]):
                break
        for row in pending:
            draws[row] = model.given(survived=dict(enumerate(bounds[row]))).sample(1, rng=rng)
        return draws

    def draw(self, sample: Sample, rng: np.random.Generator) -> FloatArray:
        """Draw a lifetime for each individual of a sample, given its covariates and its entry."""
        baselines, size = self.baselines or (ConstantHazard(1.0),), len(sample.times)
        groups = [slice(j, None, len(baselines)) for j in range(len(baselines))]
        factors, bounds, draws = np.ones(size), np.full(size, -np.inf), np.empty(size)
        for index, (own, margin) in enumerate(zip(groups, baselines, strict=True)):
            if sample.covariates is not None:
                factors[own] = np.exp(sample.covariates[own] @ self.coefficients[index])
            if sample.entry is not None:
                bounds[own] = margin._cumulative_hazard(sample.entry[own]) * factors[own]
        for block in sample.blocks:
            draws[block] = self._beyond(bounds[block], rng)
        for own, margin in zip(groups if self.baselines else [], baselines, strict=False):
            draws[own] = margin._inverse_cumulative_hazard(draws[own] / factors[own])
        return draws if sample.entry is None else np.maximum(draws, sample.entry)
