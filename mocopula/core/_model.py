"""The base class of every model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, Seed
from mocopula._tables.labels import aligned_tables
from mocopula._tables.text import as_html
from mocopula.core import _checks, _fallbacks, _measures
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._chunks import Chunk, run_chunks
from mocopula.core._estimate import Estimate, TailDependence
from mocopula.core._frozen import Frozen
from mocopula.core._margin import Margin
from mocopula.core._margins import Margins, as_margins
from mocopula.core._structure import FailureLister, Structure

if TYPE_CHECKING:
    from mocopula.core._copula import Copula
    from mocopula.core._joint import JointModel

#: Fills a C-contiguous array of shape ``(m, dim)`` with draws.
Sampler = Callable[[FloatArray, np.random.Generator], None]


def scatter(lister: FailureLister, out: FloatArray, rng: np.random.Generator) -> None:
    rows, names, times = lister(len(out), rng)
    out.fill(np.inf)
    out[rows, names] = times


class DependenceModel(Frozen, Structure, ABC):
    """The joint law of `dim` failure times. A small value is an early failure.

    Attributes
    ----------
    dim : int
        The number of components, or names. Their indices start at 0.
    margins : sequence of Margin
        The univariate laws.

    Notes
    -----
    A subclass supplies `dim`, `margins`, ``_sample(out, rng)`` and, if it is known,
    ``_logsf(x)``. See :doc:`/extending`.
    """

    #: What `sample` accepts as its method.
    _methods: ClassVar[tuple[str, ...]] = ("auto",)

    #: Whether the components are known to be independent.
    _is_independent: ClassVar[bool] = False

    if TYPE_CHECKING:
        # Not abstract at run time, so that a subclass may set them as plain attributes.
        @property
        def dim(self) -> int: ...
        @property
        def margins(self) -> Sequence[Margin]: ...

    # Hooks. They get checked arguments: points of shape (m, dim), and distinct indices.

    @abstractmethod
    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        """Fill `out`, of shape ``(m, dim)``, with independent draws."""

    def _logsf(self, x: FloatArray) -> FloatArray:
        """Return log P(all X > x) for each row."""
        raise NoExactMethodError(f"{type(self).__name__} has no _logsf; {SIMULATE_INSTEAD}")

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self.dim == 1 and self._margins.first_with_atom is None:
            return self._margins.log_densities(x)[:, 0]
        raise NoExactMethodError(f"{type(self).__name__} has no _logpdf, so no density is known")

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """Return the mass of non-empty boxes. Bounds that exclude nothing are infinite."""
        return _fallbacks.box_probability(self._joint_logsf, lower, upper)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        """Return the law of the number of names with X ≤ x, for each row."""
        return _fallbacks.count_pmf(self._joint_logsf, x)

    def _marginal(self, indices: IndexArray) -> "DependenceModel":
        from mocopula.core._sub_vector import SubVector

        return SubVector(self, tuple(indices.tolist()))

    def _kendall_tau(self, i: int, j: int) -> float:
        return _measures.kendall_tau_on_grid(self.marginal([i, j]))

    def _spearman_rho(self, i: int, j: int) -> float:
        return _measures.spearman_rho_on_grid(self.marginal([i, j]))

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return _measures.tail_limits(self.marginal([i, j]))

    def _tie_probability(self, indices: IndexArray) -> float:
        raise NoExactMethodError(f"{type(self).__name__} has no formula for these ties")

    def _pearson_correlation(self, i: int, j: int) -> float:
        """Return the closed form for a pair with finite variances."""
        raise NoExactMethodError(f"{type(self).__name__} has no formula for this correlation")

    def _stopped_sampler(self, method: str, horizon: float) -> Sampler | None:
        """Return a sampler that spares the work beyond a horizon, and gives inf there."""
        lister = self._failure_lister(np.full(self.dim, horizon)) if method == "auto" else None
        return None if lister is None else partial(scatter, lister)

    def _build_sampler(self, method: str) -> Sampler:
        """Do a method's set-up, once. This default guards a subclass's own `_sample`."""
        return self._guarded_sample

    # What the hooks and the public methods share.

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if self._origin is None:
            return super().__reduce_ex__(protocol)
        return self._origin.build, (self._origin.value, self.dim)

    def _repr_html_(self) -> str:
        call, margins = repr(self), self._margins
        shown = [margins[0]] if margins.are_alike else margins[:5]
        rows = [
            ["name", "margin"],
            *([str(i) if len(shown) > 1 else "all", f"{m!r:.200}"] for i, m in enumerate(shown)),
        ]
        more = [["..."]] * (1 < len(shown) < self.dim)
        title = f"{type(self).__name__} of {self.dim:,} name{'s' * (self.dim > 1)}"
        return as_html([title, call[:300] + "..." * (len(call) > 300), rows + more])

    @cached_property
    def _margins(self) -> Margins:
        return as_margins("margins", self.margins, _checks.check_dim(self.dim))

    @cached_property
    def _may_tie(self) -> bool:
        """False if the law is known to have a density."""
        try:
            self._logpdf(np.empty((0, self.dim)))
        except NoExactMethodError:
            return True
        return False

    def _reads_ties(self) -> bool:
        """Tell whether equal bounds change a result, or how it is found."""
        return self._factor_form is None or self._may_tie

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

    def _draw_chunk(self, chunk: Chunk, horizon: float = math.inf) -> FloatArray:
        """Return a chunk's draws. Those beyond the horizon may be given as inf."""
        draws = np.empty((chunk.stop - chunk.start, self.dim))
        stopped = self._stopped_sampler("auto", horizon) if horizon < math.inf else None
        (stopped or self._sampler("auto"))(draws, chunk.rng())
        return draws

    def _outlive(self, alive: BoolArray, time: float, rng: np.random.Generator) -> None:
        """Clear the names whose fresh lifetimes end by `time`."""

        def clear(chunk: Chunk) -> None:
            alive[chunk.start : chunk.stop] &= self._draw_chunk(chunk) > time

        run_chunks(clear, lambda _: None, len(alive), self.dim, rng=rng)

    @cached_property
    def _earliest(self) -> FloatArray:
        """The largest point below every possible value. `_logsf` sees nothing smaller."""
        start = self._margins.times(np.zeros(self.dim))
        return np.where(self._margins.levels(start) > 0, np.nextafter(start, -np.inf), start)

    def _joint_logsf(self, x: FloatArray) -> FloatArray:
        levels = self._margins.levels(x)
        highest = np.where(x == np.inf, np.inf, levels).max(axis=1)
        # A bound on one name alone is a question for its margin.
        result = 0.0 - highest
        inside = ((levels > 0).sum(axis=1) > 1) & (highest < np.inf)
        if inside.any():
            result[inside] = self._logsf(np.maximum(x[inside], self._earliest))
        if np.isnan(result).any():
            raise ValueError(f"{type(self).__name__}._logsf gave NaN at {x[np.isnan(result)][0]}")
        return np.minimum(result, 0)

    def _box(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        low, high = self._margins.levels(lower), self._margins.levels(upper)
        high = np.where(upper == np.inf, np.inf, high)
        occupied = ((low < high) & (lower < upper)).all(axis=1)
        bounded = occupied & (high < np.inf).any(axis=1)
        result = np.zeros(len(lower))
        result[occupied & ~bounded] = np.exp(self._joint_logsf(lower[occupied & ~bounded]))
        alone = bounded & (((low > 0) | (high < np.inf)).sum(axis=1) == 1)
        start, stop = low[alone].max(axis=1), high[alone].min(axis=1)
        result[alone] = np.exp(-start) * -np.expm1(start - stop)
        bounded &= ~alone
        if bounded.any():
            lower = np.where(low == 0, -np.inf, lower)
            upper = np.where(high == np.inf, np.inf, upper)
            result[bounded] = self._probability(lower[bounded], upper[bounded])
        return np.clip(result, 0, 1)

    def _at_points(self, hook: Callable[[FloatArray], FloatArray], x: ArrayLike) -> FloatArray:
        points = _checks.check_points("x", x, self.dim)
        return hook(points.reshape(-1, self.dim)).reshape(points.shape[:-1])[()]

    def _check_pair(self, i: int, j: int) -> tuple[int, int]:
        last = self.dim - 1
        return _checks.check_integer("i", i, 0, last), _checks.check_integer("j", j, 0, last)

    def _require_copula(self) -> None:
        name = self._margins.first_with_atom
        if name is not None:
            raise ValueError(
                f"the margin of name {name}, {self._margins[name]!r}, has an atom or may never "
                "fail, which leaves the copula open"
            )

    # The public interface.

    def sample(
        self,
        n: int,
        *,
        rng: Seed = None,
        method: str = "auto",
        workers: int = 1,
        out: FloatArray | None = None,
        horizon: float = math.inf,
    ) -> FloatArray:
        """Draw failure times.

        Parameters
        ----------
        n : int
            The number of independent draws.
        rng : seed or numpy.random.Generator, optional
            Whatever `numpy.random.default_rng` takes.
        method : str
            The algorithm. ``"auto"`` is exact, and the fastest that the model has.
        workers : int
            The number of threads, or -1 for every processor. It does not change the result.
        out : ndarray, optional
            A float64 array of shape ``(n, dim)`` to fill.
        horizon : float
            Later failures are given as ``inf``, which saves some models the work beyond it.

        Returns
        -------
        ndarray
            Shape ``(n, dim)``, with ``inf`` for a name that never fails.
        """
        n, dim = _checks.check_integer("n", n), _checks.check_dim(self.dim)
        _checks.check_choice("method", method, self._methods)
        if out is None:
            _checks.check_memory(
                f"a sample of n={n} rows of {dim} names", n * dim, "monte_carlo works in chunks"
            )
            out = np.empty((n, dim))
        elif not isinstance(out, np.ndarray) or out.dtype != np.float64:
            raise TypeError(f"out must be a float64 array, got {getattr(out, 'dtype', type(out))}")
        elif out.shape != (n, dim):
            raise ValueError(f"out must have shape {(n, dim)}, got {out.shape}")
        elif not out.flags.writeable:
            raise ValueError("out must be writeable, got a read-only array")
        horizon = _checks.check_number("horizon", horizon, 0, math.inf, "[]")
        stopped = self._stopped_sampler(method, horizon) if horizon < math.inf else None
        sampler = stopped or self._sampler(method)

        def fill(chunk: Chunk) -> None:
            rows = out[chunk.start : chunk.stop]
            direct = rows if rows.flags.carray else np.empty(rows.shape)
            sampler(direct, chunk.rng())
            if stopped is None and horizon < math.inf:
                np.putmask(direct, direct > horizon, np.inf)
            if direct is not rows:
                rows[:] = direct

        run_chunks(fill, lambda _: None, n, dim, rng=rng, workers=workers)
        return out

    def logsf(self, x: ArrayLike) -> FloatArray:
        """Return log P(all X > x), from shape ``(..., dim)`` to ``(...)``."""
        return self._at_points(self._joint_logsf, x)

    def sf(self, x: ArrayLike) -> FloatArray:
        """Return P(all X > x), from shape ``(..., dim)`` to ``(...)``."""
        return np.exp(self.logsf(x))

    def cdf(self, x: ArrayLike) -> FloatArray:
        """Return P(all X ≤ x), from shape ``(..., dim)`` to ``(...)``."""
        return self._at_points(lambda upper: self._box(np.full_like(upper, -np.inf), upper), x)

    def probability(self, lower: ArrayLike, upper: ArrayLike) -> FloatArray:
        """Return P(lower < X ≤ upper) for bounds that broadcast to shape ``(..., dim)``.

        Bounds may be infinite. An upper bound of ``inf`` includes a name that never fails.
        An empty box has probability 0.
        """
        lower, upper = aligned_tables(lower=lower, upper=upper)
        lower, upper = _checks.check_array("lower", lower), _checks.check_array("upper", upper)
        try:
            shape = np.broadcast_shapes(lower.shape, upper.shape)
        except ValueError:
            shape = (0,)
        if shape and shape[-1] != self.dim:
            raise ValueError(
                f"lower and upper must broadcast to shape (..., {self.dim}), "
                f"got shapes {lower.shape} and {upper.shape}"
            )
        shape = shape or (self.dim,)
        bounds = (np.broadcast_to(bound, shape).reshape(-1, self.dim) for bound in (lower, upper))
        return self._box(*bounds).reshape(shape[:-1])[()]

    def logpdf(self, x: ArrayLike) -> FloatArray:
        """Return the log of the joint density, or raise an error that says why there is none."""
        return self._at_points(self._logpdf, x)

    def pdf(self, x: ArrayLike) -> FloatArray:
        """Return the joint density, or raise an error that says why there is none."""
        return np.exp(self.logpdf(x))

    def count_pmf(self, t: ArrayLike) -> FloatArray:
        """Return P(exactly k components are ≤ t), from shape ``(...)`` to ``(..., dim + 1)``.

        The k-th failure has happened by `t` with probability ``count_pmf(t)[..., k:].sum(-1)``.
        """
        times = _checks.check_array("t", t)
        if not times.size:
            return np.empty((*times.shape, self.dim + 1))
        points = np.broadcast_to(times.reshape(-1, 1), (times.size, self.dim))
        return np.clip(self._count_pmf(points), 0, 1).reshape(*times.shape, self.dim + 1)

    def marginal(self, indices: ArrayLike) -> "DependenceModel":
        """Return the model of the given components, in the same family where that is closed."""
        return self._marginal(_checks.check_indices("indices", indices, self.dim))

    def copula(self) -> "Copula":
        """Return the law of F(X), where F applies each margin's distribution function."""
        from mocopula.core._copula import CopulaOf

        return CopulaOf(self, False)

    def survival_copula(self) -> "Copula":
        """Return the law of 1 − F(X)."""
        from mocopula.core._copula import CopulaOf

        return CopulaOf(self, True)

    def with_margins(self, margins: Any) -> "JointModel":
        """Return the model with this copula and other margins: one for all, or one each."""
        from mocopula.core._joint import JointModel

        joint = JointModel(self, margins)
        joint._warn_of_broken_ties()
        return joint

    def kendall_tau(
        self, i: int = 0, j: int = 1, *, method: str = "auto", n: int = 200_000, rng: Seed = None
    ) -> Estimate:
        """Return Kendall's tau of a pair: P(concordance) − P(discordance).

        `method` is ``"exact"``, ``"monte-carlo"`` (with `n` draws from `rng`) or ``"auto"``, which
        simulates only where nothing exact is known. The result says which it was.
        """
        i, j = self._check_pair(i, j)
        return _measures.measured(
            self,
            method,
            lambda: _measures.of_itself(self, i) if i == j else self._kendall_tau(i, j),
            lambda: _measures.simulated_kendall_tau(self, i, j, n, rng),
        )

    def spearman_rho(
        self, i: int = 0, j: int = 1, *, method: str = "auto", n: int = 200_000, rng: Seed = None
    ) -> Estimate:
        """Return Spearman's rho of a pair. The keywords are those of `kendall_tau`."""
        i, j = self._check_pair(i, j)
        return _measures.measured(
            self,
            method,
            lambda: _measures.of_itself(self, i) if i == j else self._spearman_rho(i, j),
            lambda: _measures.simulated_spearman_rho(self, i, j, n, rng),
        )

    def tail_dependence(self, i: int = 0, j: int = 1) -> TailDependence:
        """Return the coefficients of a pair: ``.lower`` for early failure, ``.upper`` for late."""
        i, j = self._check_pair(i, j)
        both = (_measures.of_itself(self, i),) * 2 if i == j else self._tail_dependence(i, j)
        return TailDependence(*map(_measures.as_estimate, both))

    def tie_probability(
        self,
        indices: ArrayLike | None = None,
        *,
        method: str = "auto",
        n: int = 200_000,
        rng: Seed = None,
    ) -> Estimate:
        """Return P(the given components, or all, are equal and finite).

        The keywords are those of `kendall_tau`.
        """
        names = np.arange(self.dim)
        if indices is not None:
            names = _checks.check_indices("indices", indices, self.dim)

        def exact() -> float:
            if len(names) == 1:
                return float(self._margins[int(names[0])].cdf(np.inf))
            return self._tie_probability(names)

        return _measures.measured(
            self, method, exact, lambda: _measures.simulated_ties(self, names, n, rng)
        )


class PreparedModel(DependenceModel):
    """A model whose samplers all come from `_build_sampler`, as the package's own do."""

    @abstractmethod
    def _build_sampler(self, method: str) -> Sampler: ...

    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        self._sampler("auto")(out, rng)


def check_model(model: Any) -> DependenceModel:
    """Return `model`, which is a `DependenceModel`."""
    if not isinstance(model, DependenceModel):
        raise TypeError(f"model must be a DependenceModel, got {model!r:.80}")
    return model
