"""What the Gaussian and the Student t copula share."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any, Self, SupportsIndex

import numpy as np

from mocopula._default_sets.factor_means import Conditional, FactorLaw, Mean
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._numerics._random import add_normal
from mocopula._numerics.arrays import FloatArray, IndexArray, equal_rows
from mocopula._numerics.lookup import LookupTable
from mocopula._numerics.work import Effort, cost
from mocopula.classical._elliptical import conditional
from mocopula.classical._elliptical.correlation import Correlation
from mocopula.classical._elliptical.factors import NormalFactors
from mocopula.classical._elliptical.given.choice import conditional_law
from mocopula.classical._elliptical.mixture import NormalMixture
from mocopula.classical._elliptical.orthants import CommonScale, box_mass
from mocopula.classical._elliptical.pairs import PairCdf
from mocopula.classical._elliptical.shared_counts import shared_counts
from mocopula.classical._elliptical.tree import Loadings, NormalTreeLaw
from mocopula.core._change_of_margins import EDGES, ChangeOfMargins
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError, warn
from mocopula.core._conditioning.law import ConditionalLaw, History
from mocopula.core._copula import ExponentialScaleCopula
from mocopula.core._frozen import describe
from mocopula.core._hooks import (
    FactorForm,
    OwnScale,
    Parameter,
    Rosenblatt,
    ScoreMap,
    require_exact_times,
)
from mocopula.core._margins.draws import Scale
from mocopula.core._methods import require_affordable
from mocopula.core._paths import Paths
from mocopula.core._unit_cube import Formula

# In conditional probabilities: a few seconds for a box, and half a minute for a count law.
_MOST_FOR_BOX = 5e7
_MOST_FOR_COUNT = 1.5e9
_MOST_INTEGRATED = 200
#: Beyond so many names, no grid over several factors at once is worth a look.
_MOST_COMPARED = 2000
_MOST_COUNTED_BY_BOXES = 6
#: Below this, a grid over several factors has no digits.
_LEAST_ON_GRID = 1e-18
_TRUSTED_ERROR = 1e-3


@lru_cache(32)
def _quantile_table(family: Any, **shape: float) -> LookupTable:
    """Tabulate the quantiles up to the median, less 1, as a table cannot reach a zero."""
    copula = family(0.0, **shape)
    return LookupTable(lambda tail: copula._tail_quantile(np.log(tail)) - 1, 2.0**-24, 0.5)


class EllipticalCopula(ExponentialScaleCopula):
    """The copula of correlated normals that are divided by a common scale."""

    _structure: Correlation
    #: About how many values of the scale a mean takes.
    _scale_nodes = 1
    #: How many normal scores set the scale.
    _scale_scores = 0
    #: The law of the logarithm of what multiplies the bounds.
    _log_scale: FactorLaw | None = None

    @property
    @abstractmethod
    def _shape(self) -> dict[str, float]:
        """The constructor's arguments beside the correlation."""

    @abstractmethod
    def _tail_quantile(self, log_tail: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _factor_boxes(self, lower: FloatArray, upper: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _log_tail(self, x: FloatArray) -> FloatArray:
        """Return the log of a margin's survival function."""

    @abstractmethod
    def _log_density(self, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _logpdf_at(self, x: FloatArray) -> FloatArray:
        """Return the copula's log density at quantiles of shape ``(dim, m)``."""

    def _average(self, conditional: Conditional, size: int, bounds: FloatArray) -> Mean:
        """Average a conditional law over the nodes of a `NormalMixture`."""
        return self._factors.mean(conditional, size, bounds)

    def _draw_scales(self, n: int, rng: np.random.Generator) -> FloatArray:
        """Return what each row of normals is multiplied by."""
        return np.ones(n)

    def _nodes_at(self, scores: FloatArray) -> FloatArray:
        """Return the nodes that independent normal scores stand for."""
        return scores

    def _scale_law(self, box: FloatArray) -> CommonScale | None:
        """Return the law of the common scale, as far as it matters to a box."""
        return None

    @classmethod
    def _with(cls, structure: Correlation, labels: Any = None, /, **shape: float) -> Self:
        copula = cls(0.0, **shape)  # type: ignore[call-arg]
        copula._structure, copula._pandas_index = structure, labels
        return copula

    def _call(self) -> tuple[Callable[..., Any], dict[str, Any]]:
        given = self._structure.given
        if given is None:
            loadings = {"loadings": self._structure.given_loadings}
            return type(self).from_loadings, loadings | self._shape  # type: ignore[attr-defined]
        return type(self), {"correlation": given, **self._shape, "dim": self.dim}

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if self._origin is not None:
            return super().__reduce_ex__(protocol)
        constructor, arguments = self._call()
        return constructor, tuple(arguments.values())

    def __repr__(self) -> str:
        constructor, arguments = self._call()
        listed = ", ".join(f"{name}={describe(value)}" for name, value in arguments.items())
        return f"{constructor.__qualname__}({listed})"

    @property
    def dim(self) -> int:
        """The number of names."""
        return self._structure.dim

    @property
    def correlation(self) -> FloatArray:
        """The correlation matrix of the underlying normal variables, of shape ``(dim, dim)``."""
        return self._structure.matrix

    def survival_copula(self) -> Self:
        return self

    def _marginal(self, indices: IndexArray) -> Self:
        return self._with(self._structure.take(indices), **self._shape)

    def _own_scale(self, method: str) -> OwnScale:
        return OwnScale(self._draw, Scale(lambda x: -self._log_tail(x), self._quantiles))

    def _draw(self, out: FloatArray, rng: np.random.Generator) -> None:
        loadings, count = self._structure.loadings, self._structure.loadings.shape[1]
        factors = np.zeros((len(out), count))
        add_normal(np.ones(count), np.ones(len(out)), factors, rng)
        (np.multiply if count == 1 else np.matmul)(factors, loadings.T, out=out)
        add_normal(self._structure.residuals, self._draw_scales(len(out), rng), out, rng)

    def _quantiles(self, cum_hazards: FloatArray) -> FloatArray:
        early = cum_hazards < math.log(2)
        with np.errstate(divide="ignore"):
            log_tails = np.where(early, np.log(-np.expm1(-cum_hazards)), -cum_hazards)
            tails = self._tail_quantile(log_tails)
        return np.where(early, tails, -tails)

    @cached_property
    def _is_exchangeable(self) -> bool:
        given, loadings = self._structure.given, self._structure.loadings
        if given is None:
            return bool((loadings == loadings[0]).all())
        return (
            not np.ndim(given)
            or np.unique(self.correlation[~np.eye(self.dim, dtype=bool)]).size < 2
        )

    @cached_property
    def _may_tie(self) -> bool:
        return not self._structure.residuals.all() and super()._may_tie

    @cached_property
    def _factors(self) -> NormalFactors:
        return NormalFactors(self._structure.reduced)

    def _fits(self, work: float) -> bool:
        single = self._structure.reduced.loadings.shape[1] == 1
        return single or self._factors.nodes * self._scale_nodes * self.dim <= work

    def _box_mass(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        result, bounded = np.empty(len(lower)), (lower > 0) | (upper < np.inf)
        for rows in equal_rows(bounded):
            names = np.flatnonzero(bounded[rows[0]])
            part = self if len(names) == self.dim else self._marginal(names)
            bounds = (self._quantiles(bound[np.ix_(rows, names)]) for bound in (lower, upper))
            result[rows] = part._boxes(*bounds)
        return result

    def _boxes(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        if self._fits(_MOST_FOR_BOX):
            result = self._factor_boxes(lower, upper)
            if self._factors.count > 1 and self.dim <= _MOST_INTEGRATED:
                rows = result < _LEAST_ON_GRID
                result[rows] = self._matrix_boxes(lower[rows], upper[rows])
            return result
        if self.dim > _MOST_INTEGRATED:
            raise NoExactMethodError(
                f"a box of {self.dim} names with many factors is beyond the limit of "
                f"{_MOST_INTEGRATED}; {SIMULATE_INSTEAD}"
            )
        return self._matrix_boxes(lower, upper)

    def _matrix_boxes(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        masses, errors = np.zeros((2, len(lower)))
        for row, box in enumerate(np.stack([lower, upper], axis=1)):
            if (box[0] < box[1]).all():
                masses[row], errors[row] = box_mass(self.correlation, box, self._scale_law(box))
        if (is_rough := errors > _TRUSTED_ERROR * masses).any():
            row = int(is_rough.argmax())
            warn(
                f"the probability {masses[row]:.4g} of a box of {self.dim} names has an error of "
                f"up to {errors[row]:.2g}; a matrix with few factors has all digits"
            )
        return masses

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        if self._may_tie:
            return super()._log_likelihood(paths)
        result = np.zeros(len(paths.times))
        for rows in equal_rows(paths.observed + 2 * (paths.times > 0)):
            x, is_known = paths.times[rows], paths.observed[rows[0]]
            known, others = np.flatnonzero(is_known), np.flatnonzero(~is_known & (x[0] > 0))
            if len(known):
                result[rows] = self._marginal(known)._logpdf(x[:, known].clip(EDGES[0]))
            if len(others):
                result[rows] += self._logsf_given(known, others, x)
        return result

    def _scores(self, cum_hazards: FloatArray) -> FloatArray:
        """Return finite quantiles, whose squares are finite too."""
        depth = min(250 * self._shape.get("df", 3), 700)
        return self._quantiles(cum_hazards.clip(math.exp(-depth), depth if self._shape else 1e6))

    def _given_values(
        self, known: IndexArray, others: IndexArray, x: FloatArray
    ) -> tuple[Self, FloatArray, FloatArray]:
        """Return the copula of other names given some, and by row their centres and spreads."""
        rest, values, shape = (
            conditional.given(self._structure, known, others),
            self._scores(x),
            self._shape,
        )
        spreads = np.tile(rest.deviations, (len(x), 1))
        if shape:
            # Each known name adds a degree of freedom, and tells of the common scale.
            lengths = self._structure.take(known).squared_lengths(values.T)
            spreads *= np.sqrt((shape["df"] + lengths) / (shape["df"] + len(known)))[:, None]
            shape = {"df": min(shape["df"] + len(known), 1e12)}
        return self._with(rest.structure, **shape), values @ rest.slopes, spreads

    def _conditional_law(self, history: History) -> ConditionalLaw | None:
        return None if history.is_reversed else conditional_law(self, history)

    @property
    def _rosenblatt(self) -> Rosenblatt:
        return conditional.rosenblatt(self)

    def _logsf_given(self, known: IndexArray, others: IndexArray, x: FloatArray) -> FloatArray:
        """Return the log of the chance that some names exceed x, given that others equal it."""
        part, bounds = self._marginal(others), x[:, others]
        if len(known):
            part, centres, spreads = self._given_values(known, others, x[:, known])
            bounds = -part._log_tail((self._quantiles(bounds) - centres) / spreads)
        return ChangeOfMargins(part).logsf(bounds) if part.dim > 1 else -bounds[:, 0]

    def _sf_effort(self) -> Effort:
        if self._fits(_MOST_FOR_BOX):
            return Effort(cost(values=6 * self._factors.nodes * self._scale_nodes * self.dim))
        return Effort(cost(values=1e6 * self.dim), _TRUSTED_ERROR)

    def _by_cum_hazards(self, cum_hazards: FloatArray, bounds: FloatArray) -> FloatArray:
        """Return the derivatives of the quantiles."""
        inside = np.isfinite(bounds)
        log_densities = self._log_density(np.where(inside, bounds, 0))
        return np.where(inside, np.exp(np.minimum(-cum_hazards - log_densities, 700)), 0)

    def _mixture(self, cum_hazards: FloatArray) -> NormalMixture:
        bounds = self._quantiles(cum_hazards := np.maximum(cum_hazards, 0))
        inner = partial(self._by_cum_hazards, cum_hazards, bounds)
        nodes = self._factors.nodes * self._scale_nodes
        return NormalMixture(self._factors, bounds, inner, self._average, nodes)

    @cached_property
    def _loadings(self) -> Loadings:
        return Loadings.sparsest(self._structure)

    def _factor_tree(self, x: FloatArray) -> FactorTree | None:
        return self._loadings.tree(self._quantiles(np.maximum(x, 0)), self._log_scale)

    def _sector_law(self, cum_hazards: FloatArray) -> NormalTreeLaw:
        bounds = self._quantiles(cum_hazards := np.maximum(cum_hazards, 0))
        inner = partial(self._by_cum_hazards, cum_hazards, bounds)
        return self._loadings.law(bounds, self._log_scale, inner)

    @cached_property
    def _has_sectors(self) -> bool:
        """Whether a tree serves exact laws better than a grid over all factors at once."""
        if self._structure.loadings.shape[1] == 1 or not self._loadings.forks:
            return False
        if self.dim > _MOST_COMPARED:
            return True
        work = self._sector_law(np.linspace(0.01, 0.1, self.dim)).work(self.dim + 1)
        return work < min(self._mixture(np.ones(self.dim)).work(self.dim + 1), 1e12)

    def _set_law(self, x: FloatArray) -> NormalMixture | NormalTreeLaw | None:
        if self._has_sectors:
            return self._sector_law(x)
        return None if self._factor_form is None else self._mixture(x)

    def _counts(self, cum_hazards: FloatArray) -> FloatArray | None:
        if self._scale_scores or self._has_sectors:
            return None
        return shared_counts(self._factors, self._quantiles(np.maximum(cum_hazards, 0)))

    def _cum_hazards_given(self, nodes: FloatArray, scores: FloatArray) -> FloatArray:
        structure, count = self._structure.reduced, self._factors.count
        x = nodes[:, :count] @ structure.loadings.T + structure.residuals * scores
        return -self._log_tail(x / nodes[:, count:] if self._scale_scores else x)

    @property
    def _any_factor_form(self) -> FactorForm:
        scores = self._factors.count + self._scale_scores
        return FactorForm(
            scores, self._nodes_at, self._cum_hazards_given, self._mixture, self._counts
        )

    @cached_property
    def _factor_form(self) -> FactorForm | None:
        small = self.dim <= _MOST_COUNTED_BY_BOXES
        fits = self._fits(_MOST_FOR_BOX if small else _MOST_FOR_COUNT / (1 + self.dim / 200))
        return self._any_factor_form if fits or self._has_sectors else None

    @property
    def _score_map(self) -> ScoreMap:
        return self._any_factor_form.score_map(self.dim)

    def _count_effort(self, x: FloatArray) -> Effort:
        self._require_few_names()
        return Effort(self._sf_effort().work * 2.0**self.dim, 1e-4)

    @property
    def _own_parameter(self) -> Parameter:
        constructor, arguments = self._call()
        value, *rest = arguments.values()
        parameter = Parameter(np.array(value), lambda other: constructor(other, *rest))
        if self._structure.given is None:
            loadings = self._structure.loadings
            return parameter._replace(derivatives=lambda law, *on: law.by_loadings(*on, loadings))
        if np.ndim(value):
            return parameter._replace(
                is_symmetric=True, derivatives=lambda law, *on: law.by_correlations(*on)
            )
        return parameter

    def _count_pmf(self, cum_hazards: FloatArray) -> FloatArray:
        if self._has_sectors:
            laws = [self._sector_law(row) for row in cum_hazards]
            require_affordable(max((law.work(self.dim + 1) for law in laws), default=0), self.dim)
            return np.array([law.counts().value for law in laws])
        if self._factor_form is not None:
            return super()._count_pmf(cum_hazards)
        self._require_few_names()
        pmf = super()._count_pmf(cum_hazards)
        return pmf / pmf.sum(axis=1, keepdims=True)

    def _require_few_names(self) -> None:
        """Without a factor form, each set of failures takes a box of its own."""
        if self.dim > _MOST_COUNTED_BY_BOXES:
            raise NoExactMethodError(
                f"the count law of {self.dim} names on {self._structure.reduced.loadings.shape[1]} "
                "factors takes too many nodes: it needs one factor, factors on nested sectors, or "
                "a few with squared loadings that sum to well below 1 (see from_loadings); "
                f"{SIMULATE_INSTEAD}"
            )

    def _copula_formula(self, question: str) -> Formula | None:
        if question == "logpdf" and self.dim > 1:
            return lambda u, rest: self._logpdf_at(self._quick_quantiles(u, rest))
        if self.dim != 2 or abs(self._structure.between(0, 1)) == 1:
            return None
        # The law is radially symmetric.
        return self._pair_cdf if question == "cdf" else lambda u, rest: self._pair_cdf(rest, u)

    def _quick_quantiles(self, u: FloatArray, rest: FloatArray) -> FloatArray:
        _quantile_table(type(self), **self._shape).apply(tails := np.minimum(u, rest))
        return np.copysign(tails + 1, u - rest)

    @cached_property
    def _pair(self) -> PairCdf:
        return PairCdf(self._structure.between(0, 1), self._shape.get("df", math.inf))

    def _pair_cdf(self, u: FloatArray, rest: FloatArray) -> FloatArray:
        return self._pair(self._quick_quantiles(u, rest), u, rest)

    def _kendall_tau(self, i: int, j: int) -> float:
        return 2 / math.pi * math.asin(self._structure.between(i, j))

    def _tie_probability(self, indices: IndexArray) -> float:
        return float(all(self._structure.between(indices[0], other) == 1 for other in indices[1:]))
