"""The hooks through which a model answers, and the types that they return.

The manual's page on hooks lists them, with their shapes, their fall-backs and their callers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import log_ndtr

from mocopula._default_sets.frailty_laws import certain
from mocopula._default_sets.mixture import FrailtyMixture, Mixture
from mocopula._default_sets.sampling.base import SetSampler
from mocopula._default_sets.set_law import SetLaw
from mocopula._default_sets.trees.lattice import TreeLaw
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula._numerics.uniforms import Uniforms
from mocopula._numerics.work import Effort, cost
from mocopula.core import _fallbacks
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError, check_dim
from mocopula.core._likelihood import by_differences
from mocopula.core._margins.base import Margin
from mocopula.core._margins.draws import Scale
from mocopula.core._margins.sequence import Margins, as_margins
from mocopula.core._paths import Paths
from mocopula.core._unit_cube import Formula

OfPoints = Callable[[FloatArray], FloatArray]
OfBoxes = Callable[[FloatArray, FloatArray], FloatArray]
#: Fills a C-contiguous array of shape ``(m, dim)`` with draws.
Sampler = Callable[[FloatArray, np.random.Generator], None]
#: Maps uniforms to draws, and to their weights.
WeightedSampler = Callable[[Uniforms], tuple[FloatArray, FloatArray]]
#: Maps a number of draws and a generator to the row, the name and the time of each failure.
FailureLister = Callable[[int, np.random.Generator], tuple[Any, Any, FloatArray]]


def not_markov(model: object, detail: str = "") -> ValueError:
    """Return the error for a model that offers no Markov step."""
    return ValueError(
        f"this {type(model).__name__}{detail} is not known to be Markov: who is alive does not "
        "settle its future, so stepping from that alone would bias the joint law, as a rule "
        "towards independence (see stepwise.iteration_bias). stepwise.survival_paths is exact for "
        "any model"
    )


def require_exact_times(model: object, paths: Paths) -> None:
    """Refuse times on a grid, for a model whose likelihood is of exact ones."""
    if paths.step is not None:
        raise TypeError(
            f"this {type(model).__name__} has no likelihood for times on a grid; that needs a "
            "Marshall–Olkin law, a LevyFrailty or a MarkovDefault"
        )


class OwnScale(NamedTuple):
    """A sampler, and the one law that all its columns have, as normal scores do."""

    draw: Sampler
    scale: Scale


class ScoreMap(NamedTuple):
    """Draws as a continuous function of a fixed number of normal scores."""

    size: int
    draws: Callable[[FloatArray], FloatArray]


class FactorForm(NamedTuple):
    """Names that are independent given factors, which are a function of a few normal scores."""

    common_scores: int
    #: From scores ``(n, common_scores)`` to the nodes that a mixture reads.
    nodes: Callable[[FloatArray], FloatArray]
    #: From nodes and each name's own normal score to draws, which rise with that score.
    draws: Callable[[FloatArray, FloatArray], FloatArray]
    #: From each name's bound.
    mixture: Callable[[FloatArray], Mixture]
    #: From rows of bounds to count laws above their errors, if the rows can share work. A row with
    #: an infinite error needs its own mixture.
    shared_counts: Callable[[FloatArray], FloatArray | None] = lambda _: None

    def score_map(self, dim: int) -> ScoreMap:
        """Return the map whose first scores, the most even of a Sobol point, go to the factors."""
        common = self.common_scores
        return ScoreMap(
            common + dim, lambda all_: self.draws(self.nodes(all_[:, :common]), all_[:, common:])
        )


def independent_form(rate: float) -> FactorForm:
    """Return the form of independent exponential lifetimes."""

    def mixture(x: FloatArray) -> Mixture:
        with np.errstate(divide="ignore"):
            log_rates = np.log(np.maximum(x, 0)) + np.log(rate)
        return FrailtyMixture(
            certain(0.0), log_rates, inner_derivatives=lambda: 1 / np.maximum(x, 1e-300)
        )

    return FactorForm(
        0, lambda scores: np.zeros(len(scores)), lambda _, own: log_ndtr(-own) / -rate, mixture
    )


class Rosenblatt(NamedTuple):
    """Each name's cumulative hazard given those before it, and the way back."""

    #: From times, and from uniforms that spread the atoms.
    forward: Callable[[FloatArray, FloatArray], FloatArray]
    inverse: Callable[[FloatArray], FloatArray]


class Parameter(NamedTuple):
    """What set a model's dependence, with a function that builds the model from another value."""

    value: FloatArray
    rebuild: Callable[[Any], Any]
    #: Whether it is a correlation matrix, whose entries move in pairs.
    is_symmetric: bool = False
    #: Maps a mixture, a grid and payoffs to their derivatives, where a formula is known.
    derivatives: Callable[[Any, Any, FloatArray], FloatArray] | None = None


def wrapped(parameter: Parameter | None, wrap: Callable[[Any], Any]) -> Parameter | None:
    """Return the parameter of a model that is built around another."""
    if parameter is None:
        return None
    return parameter._replace(rebuild=lambda value: wrap(parameter.rebuild(value)))


class Transitions(NamedTuple):
    """The moves of the set of failed names, for a model that can list them."""

    #: Who has failed in each state.
    failed: BoolArray
    #: Hazards, each with the multiples of it at which the states lead to others.
    moves: list[tuple[Margin, csr_array]]
    #: Maps times to the laws of the state.
    laws: Callable[[FloatArray], FloatArray]


class Origin(NamedTuple):
    """The call ``build(value, dim)`` that made a model, where that was not its constructor."""

    build: Callable[[Any, int], Any]
    value: float | FloatArray


def scatter(lister: FailureLister, out: FloatArray, rng: np.random.Generator) -> None:
    """Fill `out` with listed failures, and with inf elsewhere."""
    rows, names, times = lister(len(out), rng)
    out.fill(np.inf)
    out[rows, names] = times


def guarded_logsf(margins: Margins, logsf: OfPoints, x: FloatArray) -> FloatArray:
    """Call `logsf` only at finite points that bound several names within their ranges."""
    cum_hazards = margins.cum_hazards(x)
    highest = np.where(x == np.inf, np.inf, cum_hazards).max(axis=1)
    # A bound on one name alone is a question for its margin.
    result = 0.0 - highest
    inside = ((cum_hazards > 0).sum(axis=1) > 1) & (highest < np.inf)
    if inside.any():
        result[inside] = logsf(np.maximum(x[inside], margins.earliest))
    if np.isnan(result).any():
        raise ValueError(f"{logsf.__qualname__} gave NaN at {x[np.isnan(result)][0]}")
    return np.minimum(result, 0)


def guarded_box(
    margins: Margins, logsf: OfPoints, box: OfBoxes, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """Call `box` only for boxes with mass that neither a margin nor `logsf` settles."""
    low, high = margins.cum_hazards(lower), margins.cum_hazards(upper)
    high = np.where(upper == np.inf, np.inf, high)
    occupied = ((low < high) & (lower < upper)).all(axis=1)
    bounded = occupied & (high < np.inf).any(axis=1)
    result = np.zeros(len(lower))
    result[occupied & ~bounded] = np.exp(logsf(lower[occupied & ~bounded]))
    alone = bounded & (((low > 0) | (high < np.inf)).sum(axis=1) == 1)
    start, stop = low[alone].max(axis=1), high[alone].min(axis=1)
    result[alone] = np.exp(-start) * -np.expm1(start - stop)
    bounded &= ~alone
    if bounded.any():
        lower = np.where(low == 0, -np.inf, lower)
        upper = np.where(high == np.inf, np.inf, upper)
        result[bounded] = box(lower[bounded], upper[bounded])
    return np.clip(result, 0, 1)


class Hooks(ABC):
    """What a model may supply. Points and bounds are checked, and on its `_working_margins`.

    Points have the shape ``(m, dim)``. A row of bounds `x` has one entry for each name.
    """

    if TYPE_CHECKING:
        # Not abstract at run time, so that a subclass may set them as plain attributes.
        @property
        def dim(self) -> int: ...
        @property
        def margins(self) -> Sequence[Margin]: ...

    # The scale.

    @cached_property
    def _working_margins(self) -> Margins:
        """The margins on which the hooks compute."""
        return self._margins

    # For `sample`.

    #: What `sample` accepts as its method.
    _methods: ClassVar[tuple[str, ...]] = ("auto",)

    @abstractmethod
    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        """Fill `out` with independent draws."""

    def _build_sampler(self, method: str) -> Sampler:
        """Do a method's set-up, once."""
        return self._guarded_sample

    def _own_scale(self, method: str) -> OwnScale | None:
        """Return a sampler whose draws are not on the working margins, if that is the fastest."""
        return None

    def _stopped_sampler(self, method: str, horizon: float) -> Sampler | None:
        """Return a sampler that spares the work beyond a horizon, and gives inf there."""
        lister = self._failure_lister(np.full(self.dim, horizon)) if method == "auto" else None
        return None if lister is None else partial(scatter, lister)

    # For the public method or function of the same name.

    def _logsf(self, x: FloatArray) -> FloatArray:
        raise NoExactMethodError(f"{type(self).__name__} has no _logsf; {SIMULATE_INSTEAD}")

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self.dim == 1 and self._working_margins.first_with_atom is None:
            return self._working_margins.log_densities(x)[:, 0]
        raise NoExactMethodError(f"{type(self).__name__} has no _logpdf, so no density is known")

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """Return the mass of non-empty boxes. Bounds that exclude nothing are infinite."""
        return _fallbacks.box_probability(self._joint_logsf, lower, upper)

    def _copula_formula(self, question: str) -> Formula | None:
        """Return a fast formula for the copula's ``"cdf"``, ``"sf"`` or ``"logpdf"``."""
        return None

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        """Return the law of the number of names with X ≤ x, for each row."""
        return _fallbacks.count_pmf(self._joint_logsf, x)

    @abstractmethod
    def _marginal(self, indices: IndexArray) -> Any: ...

    @abstractmethod
    def _kendall_tau(self, i: int, j: int) -> float: ...

    @abstractmethod
    def _spearman_rho(self, i: int, j: int) -> float: ...

    @abstractmethod
    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]: ...

    def _tie_probability(self, indices: IndexArray) -> float:
        raise NoExactMethodError(f"{type(self).__name__} has no formula for these ties")

    def _pearson_correlation(self, i: int, j: int) -> float | None:
        """Return the closed form for a pair with finite variances, if there is one."""
        return None

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        """Clear, in a C-contiguous array ``(n, dim)``, the names that fail within the step."""
        raise not_markov(self)

    #: Whether `_log_likelihood` serves paths that are reversed.
    _reads_left_censoring: ClassVar[bool] = False
    #: Whether it gives equal times their density, if the names cannot tie.
    _reads_equal_times: ClassVar[bool] = False

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        """Return, by row, the log density of the failures and of the others outliving theirs."""
        require_exact_times(self, paths)
        return by_differences(self._box, self._working_margins, paths)

    def _conditional_law(self, history: Any) -> Any:
        """Return a `ConditionalLaw` for a `History`, if there is more than the likelihood to it."""
        return None

    @property
    def _rosenblatt(self) -> Rosenblatt | None:
        return None

    # Symmetry and ties.

    #: Whether the names are known to be independent.
    _is_independent: ClassVar[bool] = False

    @property
    def _is_exchangeable(self) -> bool:
        """Whether the law is known to ignore the order of the names."""
        return False

    def _like_names(self, labels: IndexArray) -> IndexArray:
        """Split some labels of the names, until the law treats those that share one alike."""
        return labels if self._is_exchangeable else np.arange(len(labels))

    @cached_property
    def _may_tie(self) -> bool:
        """False if names are known never to fail together, as when there is a density."""
        try:
            self._logpdf(np.empty((0, self.dim)))
        except NoExactMethodError:
            return True
        return False

    @property
    def _tie_scales(self) -> FloatArray:
        """Names that fail together have times in this proportion."""
        return np.ones(self.dim)

    # For exact losses, prices and risk.

    @property
    def _factor_form(self) -> FactorForm | None:
        return None

    def _set_law(self, x: FloatArray) -> SetLaw | None:
        """Return the law of the set of names with X ≤ x, if the model has a way of its own."""
        return None if (form := self._factor_form) is None else form.mixture(x)

    def _factor_tree(self, x: FloatArray) -> FactorTree | None:
        """Return the set of names with X ≤ x as independent given a tree of factors, if it is."""
        return None if (form := self._factor_form) is None else form.mixture(x).tree()

    @property
    def _transitions(self) -> Transitions | None:
        return None

    def _sf_effort(self) -> Effort:
        """Describe one value of `_logsf`, with its relative error."""
        return Effort(cost(values=20 * self.dim))

    def _count_effort(self, x: FloatArray) -> Effort:
        """Describe `_count_pmf` at one row, with the absolute error of its entries."""
        sets = 2.0 ** min(len(x), 60)
        return Effort(cost(values=5 * len(x) * sets), 2e-16 * sets)

    @property
    def _own_parameter(self) -> Parameter | None:
        """The constructor's argument that sets the dependence."""
        return None

    # For simulated losses, prices and risk.

    @property
    def _score_map(self) -> ScoreMap | None:
        return None if (form := self._factor_form) is None else form.score_map(self.dim)

    def _failure_lister(self, x: FloatArray) -> FailureLister | None:
        """Return draws of just the failures with X ≤ x, where that is cheaper."""
        return None

    def _set_sampler(self, x: FloatArray) -> SetSampler | None:
        """Return draws of the set of names with X ≤ x, for bounds that have no `_factor_tree`."""
        return None

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        """Return draws for the means of what vanishes unless `rank` names have X ≤ x.

        A name beyond its bound may be drawn at infinity.
        """
        return None

    def _flipped_importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        """Likewise for `rank` names with X > x. The others may be drawn at minus infinity."""
        return None

    #: Whether `_sampled_set_law` may give a law.
    _samples_factors: ClassVar[bool] = False

    def _sampled_set_law(self, x: FloatArray, n: int, seed: list[int]) -> SetLaw | None:
        """Return an estimate of `_set_law` from n draws of factors, given which it is exact."""
        return None

    # These are not hooks. Hooks may call them: they take any points, and keep their set-up.

    @cached_property
    def _margins(self) -> Margins:
        return as_margins("margins", self.margins, check_dim(self.dim))

    def _joint_logsf(self, x: FloatArray) -> FloatArray:
        return guarded_logsf(self._working_margins, self._logsf, x)

    def _box(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        margins = self._working_margins
        return guarded_box(margins, self._joint_logsf, self._probability, lower, upper)

    def _tree_law(self, x: FloatArray) -> TreeLaw | None:
        """Return the law of the set of names with X ≤ x, if its tree gives it in good time."""
        tree = self._factor_tree(x)
        return law if tree and (law := TreeLaw(tree)).is_feasible else None

    def _counts_by_trees(self, x: FloatArray) -> FloatArray | None:
        """Return the count laws of rows of bounds, if each has a `_tree_law`."""
        pmf = np.empty((len(x), self.dim + 1))
        for row, bounds in zip(pmf, x, strict=True):
            if (law := self._tree_law(bounds)) is None:
                return None
            row[:] = law.counts().value
        return pmf

    @cached_property
    def _samplers(self) -> dict[str, Sampler]:
        return {}

    def _sampler(self, method: str) -> Sampler:
        if method not in self._samplers:
            self._samplers[method] = self._build_sampler(method)
        return self._samplers[method]

    def _guarded_sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        out.fill(np.nan)
        self._sample(out, rng)
        if np.isnan(out.min()):
            raise ValueError(f"{type(self).__name__}._sample must fill all of out, with no NaN")
