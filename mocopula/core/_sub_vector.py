"""Some components of a model whose family is not closed under sub-vectors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, batches
from mocopula._numerics.symmetry import labels_of
from mocopula._numerics.uniforms import Uniforms
from mocopula._numerics.work import Effort
from mocopula.core._hooks import Transitions, WeightedSampler, require_exact_times
from mocopula.core._margins.sequence import Margins
from mocopula.core._model import DependenceModel
from mocopula.core._paths import Paths


@dataclass(frozen=True, eq=False, repr=False)
class SubVector(DependenceModel):
    """Asks the whole model, with no bound on the other components."""

    model: DependenceModel
    indices: tuple[int, ...]

    def __repr__(self) -> str:
        return f"{self.model!r}.marginal({list(self.indices)})"

    @cached_property
    def _columns(self) -> IndexArray:
        return np.array(self.indices)

    @property
    def dim(self) -> int:
        return len(self.indices)

    @cached_property
    def margins(self) -> Margins:
        return self.model._margins.take(self._columns)

    def _widen(self, x: FloatArray, fill: float) -> FloatArray:
        wide = np.full((len(x), self.model.dim), fill, dtype=float)
        wide[:, self._columns] = x
        return wide

    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        for rows in batches(len(out), 1 << 18, self.model.dim):
            part = out[rows]
            wide = np.empty((len(part), self.model.dim))
            self.model._sampler("auto")(wide, rng)
            part[:] = wide[:, self._columns]

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        bounds = self._widen(x[None], min(x.min(), 0))[0]
        if (whole := self.model._importance_sampler(bounds, rank)) is None:
            return None

        def draw(uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
            times, weights = whole(uniforms)
            return times.take(self._columns, axis=1), weights

        return draw

    def _logsf(self, x: FloatArray) -> FloatArray:
        return self.model._joint_logsf(self._widen(x, -np.inf))

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self.dim == self.model.dim:
            return self.model._logpdf(self._widen(x, 0))
        return super()._logpdf(x)

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return self.model._box(self._widen(lower, -np.inf), self._widen(upper, np.inf))

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        times = np.maximum(self._widen(paths.times, -1e300), self.model._working_margins.earliest)
        wide = replace(
            paths, times=times, observed=self._widen(paths.observed.astype(float), 0) > 0
        )
        return self.model._log_likelihood(wide)

    def _sf_effort(self) -> Effort:
        return self.model._sf_effort()

    @property
    def _transitions(self) -> Transitions | None:
        chain = self.model._transitions
        return chain and chain._replace(failed=chain.failed[:, self._columns])

    @property
    def _tie_scales(self) -> FloatArray:
        return self.model._tie_scales[self._columns]

    def _like_names(self, labels: IndexArray) -> IndexArray:
        wide = np.zeros(self.model.dim, dtype=np.intp)
        wide[self._columns] = labels - labels.min() + 1
        return labels_of(self.model._like_names(wide)[self._columns])

    @property
    def _is_exchangeable(self) -> bool:
        return self.model._is_exchangeable

    @cached_property
    def _may_tie(self) -> bool:
        return self.dim > 1 and self.model._may_tie

    def _marginal(self, indices: IndexArray) -> DependenceModel:
        return self.model._marginal(self._columns[indices])

    def _kendall_tau(self, i: int, j: int) -> float:
        return self.model._kendall_tau(self.indices[i], self.indices[j])

    def _spearman_rho(self, i: int, j: int) -> float:
        return self.model._spearman_rho(self.indices[i], self.indices[j])

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return self.model._tail_dependence(self.indices[i], self.indices[j])

    def _tie_probability(self, indices: IndexArray) -> float:
        return self.model._tie_probability(self._columns[indices])
