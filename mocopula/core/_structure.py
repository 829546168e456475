"""Structure that a model may offer, and an application may ask for."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy.sparse import csr_array
from scipy.special import log_ndtr

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula._numerics.frailty_laws import certain
from mocopula._numerics.mixture import FrailtyMixture, Mixture
from mocopula._numerics.set_law import SetLaw
from mocopula.core._margin import Margin
from mocopula.core._paths import Paths

#: Maps a number of draws and a generator to draws, and to their weights.
WeightedSampler = Callable[[int, np.random.Generator], tuple[FloatArray, FloatArray]]
#: Maps a number of draws and a generator to the row, the name and the time of each failure.
FailureLister = Callable[[int, np.random.Generator], tuple[Any, Any, FloatArray]]


@runtime_checkable
class MarkovStep(Protocol):
    """A model whose future depends on its past only through who is alive, and the time."""

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        """Clear, in a C-contiguous array ``(n, dim)``, the names that fail within the step."""


@runtime_checkable
class PathLikelihood(Protocol):
    """A model whose failures are a Markov chain, so that observed paths have a likelihood."""

    @property
    def _has_ties(self) -> bool: ...

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        """Return the log of each row's rates of its failures, less its integrated total rate."""


def not_markov(model: object) -> ValueError:
    """Return the error for a model that offers no Markov step."""
    return ValueError(
        f"this {type(model).__name__} is not known to be Markov: who is alive does not settle its "
        "future, so stepping from that alone would bias the joint law, as a rule towards "
        "independence (see stepwise.iteration_bias). stepwise.survival_paths is exact for any model"
    )


def no_likelihood(model: object) -> TypeError:
    """Return the error for a model whose paths have no known likelihood."""
    return TypeError(
        f"this {type(model).__name__} has no path likelihood; that needs a Marshall–Olkin law, a "
        "LevyFrailty or a MarkovDefault, with its own margins or one for all names"
    )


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
        return FrailtyMixture(certain(0.0), log_rates, paces=lambda: 1 / np.maximum(x, 1e-300))

    return FactorForm(
        0, lambda scores: np.zeros(len(scores)), lambda _, own: log_ndtr(-own) / -rate, mixture
    )


class Effort(NamedTuple):
    """About how many nanoseconds a count law takes, and the absolute error of its entries."""

    work: float
    error: float = 0.0


class Parameter(NamedTuple):
    """What set a model's dependence, with a function that builds the model from another value."""

    value: FloatArray
    rebuild: Callable[[Any], Any]
    #: Whether it is a correlation matrix, whose entries move in pairs.
    is_symmetric: bool = False
    #: Maps a mixture, a grid and payoffs to their derivatives, where a formula is known.
    slopes: Callable[[Any, Any, FloatArray], FloatArray] | None = None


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

    build: Callable[[float, int], Any]
    value: float


class Structure:
    """What a model may offer to applications. Bounds `x` have one entry for each name."""

    _origin: Origin | None = None

    @property
    def _is_exchangeable(self) -> bool:
        """Whether the law is known to ignore the order of the names."""
        return False

    def _like_names(self, labels: IndexArray) -> IndexArray:
        """Split some labels of the names, until the law treats those that share one alike."""
        return labels if self._is_exchangeable else np.arange(len(labels))

    @property
    def _tie_scales(self) -> FloatArray:
        """Names that fail together have times in this proportion."""
        return np.ones(self.dim)  # type: ignore[attr-defined]

    def _sf_effort(self) -> Effort:
        """Describe one value of the survival function. Its error here is a relative one."""
        return Effort(200.0 * self.dim)  # type: ignore[attr-defined]

    @property
    def _factor_form(self) -> FactorForm | None:
        return None

    @property
    def _score_map(self) -> ScoreMap | None:
        form = self._factor_form
        return None if form is None else form.score_map(self.dim)  # type: ignore[attr-defined]

    @property
    def _own_parameter(self) -> Parameter | None:
        """The constructor's argument that sets the dependence."""
        return None

    @property
    def _parameter(self) -> Parameter | None:
        if (origin := self._origin) is None:
            return self._own_parameter
        dim = self.dim  # type: ignore[attr-defined]
        return Parameter(np.array(origin.value), lambda value: origin.build(value, dim))

    def _count_effort(self, x: FloatArray) -> Effort:
        """Describe `_count_pmf`. The default is for inclusion–exclusion."""
        sets = 2.0 ** min(len(x), 60)
        return Effort(50 * len(x) * sets, 2e-16 * sets)

    def _set_law(self, x: FloatArray) -> SetLaw | None:
        """Return the law of the set of names with X ≤ x, if the model has a way of its own."""
        return None if (form := self._factor_form) is None else form.mixture(x)

    @property
    def _transitions(self) -> Transitions | None:
        return None

    def _failure_lister(self, x: FloatArray) -> FailureLister | None:
        """Return draws of just the failures with X ≤ x, where that is cheaper."""
        return None

    def _forced_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        """Return draws for the means of what vanishes unless `rank` names have X ≤ x.

        A name beyond its bound may be drawn at infinity.
        """
        return None
