"""The base class of every model."""

import copy
import math
from abc import abstractmethod
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, IndexArray, Seed
from mocopula._tables.labels import aligned_tables
from mocopula._tables.text import as_html
from mocopula.core import _checks, _measures
from mocopula.core._change_of_margins import ChangeOfMargins
from mocopula.core._chunks import Chunk, run_chunks
from mocopula.core._estimate import Estimate, TailDependence
from mocopula.core._frozen import Frozen
from mocopula.core._hooks import Hooks, OfPoints, Origin, Parameter, Sampler
from mocopula.core._margins.base import Margin
from mocopula.core._margins.sequence import Margins
from mocopula.core._paths import Paths

if TYPE_CHECKING:
    from mocopula.core._copula import Copula
    from mocopula.core._joint import JointModel


def _at_points(function: OfPoints, x: ArrayLike, dim: int) -> FloatArray:
    points = _checks.check_points("x", x, dim)
    return function(points.reshape(-1, dim)).reshape(points.shape[:-1])[()]


class DependenceModel(Frozen, Hooks):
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

    #: The call that made the model, where that was not its constructor.
    _origin: Origin | None = None
    #: The pandas index of the names, if the model was built from one.
    _pandas_index: Any = None
    #: If `given` made the model and it stayed in its family: the same law as a `ConditionalModel`.
    _as_given: Any = None

    @property
    def _conditioned_from(self) -> Margins | None:
        """The names' margins before `given`, if that made the model."""
        return self._as_given and self._as_given._conditioned_from

    @cached_property
    def _on_margins(self) -> ChangeOfMargins:
        """The way from this model's margins to the hooks. Everything but a hook goes through it."""
        return ChangeOfMargins(self)

    @property
    def _parameter(self) -> Parameter | None:
        """What built the model, for the sensitivity to its dependence."""
        if (origin := self._origin) is None:
            return (self._as_given or self)._own_parameter
        return Parameter(np.array(origin.value), lambda value: origin.build(value, self.dim))

    # The fall-backs of the hooks that need the public interface.

    def _marginal(self, indices: IndexArray) -> "DependenceModel":
        from mocopula.core._sub_vector import SubVector

        return SubVector(self, tuple(indices.tolist()))

    def _kendall_tau(self, i: int, j: int) -> float:
        return _measures.kendall_tau_on_grid(self.marginal([i, j]))

    def _spearman_rho(self, i: int, j: int) -> float:
        return _measures.spearman_rho_on_grid(self.marginal([i, j]))

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return _measures.tail_limits(self.marginal([i, j]))

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        origin = self._origin
        reduced: Any = (
            super().__reduce_ex__(protocol)
            if origin is None
            else (origin.build, (origin.value, self.dim))
        )
        if self._as_given is not None and len(reduced) == 2:
            return *reduced, {"_as_given": self._as_given}
        return reduced

    def __copy__(self) -> Any:
        twin = super().__copy__()
        # It would ask the original's hooks, whatever a subclass then changes in the copy.
        vars(twin).pop("_on_margins", None)
        return twin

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
        stopped = self._on_margins.stopped_sampler(method, horizon)
        sampler = stopped or self._on_margins.sampler(method)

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
        return _at_points(self._on_margins.logsf, x, self.dim)

    def sf(self, x: ArrayLike) -> FloatArray:
        """Return P(all X > x), from shape ``(..., dim)`` to ``(...)``."""
        return np.exp(self.logsf(x))

    def cdf(self, x: ArrayLike) -> FloatArray:
        """Return P(all X ≤ x), from shape ``(..., dim)`` to ``(...)``."""
        return _at_points(self._on_margins.cdf, x, self.dim)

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
        return self._on_margins.probability(*bounds).reshape(shape[:-1])[()]

    def logpdf(self, x: ArrayLike) -> FloatArray:
        """Return the log of the joint density, or raise an error that says why there is none."""
        return _at_points(self._on_margins.logpdf, x, self.dim)

    def pdf(self, x: ArrayLike) -> FloatArray:
        """Return the joint density, or raise an error that says why there is none."""
        return np.exp(self.logpdf(x))

    def log_likelihood(
        self, times: ArrayLike, observed: ArrayLike | None = None, *, entry: ArrayLike | None = None
    ) -> FloatArray:
        """Return the log-likelihood of each row of failure times, with censoring and late entry.

        Parameters
        ----------
        times : array_like
            Shape ``(..., dim)``. A time of ``inf`` says that the name never fails.
        observed : array_like of bool, optional
            False where a name was only seen to outlive its time. By default every name failed.
        entry : array_like, optional
            Each row is conditioned on all its names having outlived these times.

        Returns
        -------
        ndarray
            Shape ``(...)``, with ``-inf`` for a row that cannot happen.

        See Also
        --------
        logpdf, logsf

        Notes
        -----
        A model that can tie counts a tie once, so its likelihood is a density in the distinct
        times. It then needs its own margins, or one change of time for all names. Any other model
        gives equal times its ordinary density. :doc:`/likelihood` has the methods and the limits.

        Examples
        --------
        >>> import numpy as np
        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> rows = model.log_likelihood([[1, 1], [1, 1]], [[True, True], [True, False]])
        >>> np.exp(rows + 0.6).round(6)
        array([0.3, 0.1])
        """
        x, seen, starts = _checks.check_observations(times, observed, entry, self.dim)
        if not x.size:
            return np.empty(x.shape[:-1])
        paths = Paths(x.reshape(-1, self.dim).clip(-1e300, 1e300), seen.reshape(-1, self.dim))
        result = self._on_margins.log_likelihood(paths, parts_ties=True).reshape(x.shape[:-1])
        if starts is not None:
            if (entered := self.logsf(starts)).min() == -np.inf:
                raise ValueError("entry has a row that the names cannot all outlive")
            result = result - entered
        if np.isnan(result).any():
            raise ValueError(f"the likelihood has no definite value at {x[np.isnan(result)][0]}")
        return result[()]

    def count_pmf(self, t: ArrayLike) -> FloatArray:
        """Return P(exactly k components are ≤ t), from shape ``(...)`` to ``(..., dim + 1)``.

        The k-th failure has happened by `t` with probability ``count_pmf(t)[..., k:].sum(-1)``.
        """
        times = _checks.check_array("t", t)
        if not times.size:
            return np.empty((*times.shape, self.dim + 1))
        points = np.broadcast_to(times.reshape(-1, 1), (times.size, self.dim))
        pmf = self._on_margins.count_pmf(points)
        return np.clip(pmf, 0, 1).reshape(*times.shape, self.dim + 1)

    def marginal(self, indices: ArrayLike) -> "DependenceModel":
        """Return the model of the given components, in the same family where that is closed."""
        part = self._marginal(names := _checks.check_indices("indices", indices, self.dim))
        return (
            part
            if self._as_given is None
            else as_conditioned(part, self._as_given._marginal(names))
        )

    def given(
        self, failed: Any = None, survived: Any = None, *, restart: bool = False
    ) -> "DependenceModel":
        """Return the model of the names that have not failed, given what is known so far.

        Parameters
        ----------
        failed : mapping, optional
            From names to the times at which they failed. A name is an index, or a label if the
            model was built from pandas objects.
        survived : mapping or float, optional
            From names to times that they have outlived, or one time for all names that are not in
            `failed`. Nothing is known of a name in neither argument.
        restart : bool
            Count time from the latest time given, which every remaining name must have outlived.

        Returns
        -------
        DependenceModel
            Of the names that are not in `failed`, in their order. A Marshall–Olkin law or a Markov
            chain stays in its family with `restart`, and a shared gamma frailty always does.

        Raises
        ------
        ValueError
            If the history cannot happen under the model.

        See Also
        --------
        log_likelihood, marginal

        Notes
        -----
        The result keeps its own margins in losses and prices. So a portfolio's hazards must be
        absent, or be the margins of this model. :doc:`/conditioning` has the methods and limits.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.GaussianCopula(0.5, dim=3).with_margins(0.02)
        >>> rest = model.given({0: 1.0}, survived=3.0, restart=True)
        >>> print(rest.dim, f"{rest.margins[0].cdf(1):.4f}")
        2 0.0673
        """
        from mocopula.core._conditioning.given import given

        return given(self, failed, survived, restart)

    def rosenblatt(self, x: ArrayLike, *, rng: Seed = None) -> FloatArray:
        """Return each name's distribution function at its time, given the names before it.

        Parameters
        ----------
        x : array_like
            Failure times, of shape ``(..., dim)``, with ``inf`` for a name that never fails.
        rng : seed or numpy.random.Generator, optional
            A time that ties with an earlier name's is an atom of its conditional law, and so is
            ``inf``. It gets a uniform draw from the range that the atom covers.

        Returns
        -------
        ndarray
            Of the same shape. For the model's own draws, its entries are independent and uniform.

        See Also
        --------
        inverse_rosenblatt, given

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ClaytonCopula(1.0).rosenblatt([0.5, 0.5]).round(6)
        array([0.5     , 0.444444])
        """
        from mocopula.core._conditioning.rosenblatt import to_uniforms

        points, generator = _checks.check_points("x", x, self.dim), _checks.check_rng(rng)
        rows = points.reshape(-1, self.dim)
        return to_uniforms(self._on_margins, rows, generator).reshape(points.shape)

    def inverse_rosenblatt(self, u: ArrayLike) -> FloatArray:
        """Return the failure times whose `rosenblatt` transform is `u`.

        Parameters
        ----------
        u : array_like
            Shape ``(..., dim)``, from 0 to 1.

        Returns
        -------
        ndarray
            Of the same shape. Independent uniforms give draws of the model, with exact ties.

        See Also
        --------
        rosenblatt, sample

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 1.0, (1,): 1.0, (0, 1): 2.0})
        >>> model.inverse_rosenblatt([0.5, 0.5]).round(6)
        array([0.231049, 0.231049])
        """
        from mocopula.core._conditioning.rosenblatt import from_uniforms

        points = _checks.check_array("u", _checks.check_points("u", u, self.dim), 0, 1)
        return from_uniforms(self._on_margins, points.reshape(-1, self.dim)).reshape(points.shape)

    def order_statistic(self, rank: int) -> Margin:
        """Return the law of the time at which a given number of names have failed.

        Parameters
        ----------
        rank : int
            From 1, for the first failure, to `dim`. A system that works while k of its n names
            work fails at the rank n − k + 1.

        Returns
        -------
        Margin
            With a hazard rate, quantiles and a mean.

        See Also
        --------
        count_pmf

        Notes
        -----
        The first failure needs `sf`, and the others `count_pmf`, whose limits they share. The
        hazard rate is a numerical derivative, with about eight digits.

        Examples
        --------
        >>> import mocopula as mc
        >>> two_of_three = mc.IndependenceCopula(3).with_margins(1.0).order_statistic(2)
        >>> print(f"{two_of_three.mean():.6f}")
        0.833333
        """
        from mocopula.core._order_statistics import OrderStatistic

        return OrderStatistic(self, _checks.check_integer("rank", rank, 1, self.dim))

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
        law, (i, j) = self._on_margins, _checks.check_pair(i, j, self.dim)

        def exact() -> float:
            return _measures.of_itself(law, i) if i == j else law.ranked_by(i, j)._kendall_tau(i, j)

        simulated = partial(_measures.simulated_kendall_tau, law, i, j, n, rng)
        return _measures.measured(law, method, exact, simulated)

    def spearman_rho(
        self, i: int = 0, j: int = 1, *, method: str = "auto", n: int = 200_000, rng: Seed = None
    ) -> Estimate:
        """Return Spearman's rho of a pair. The keywords are those of `kendall_tau`."""
        law, (i, j) = self._on_margins, _checks.check_pair(i, j, self.dim)

        def exact() -> float:
            return (
                _measures.of_itself(law, i) if i == j else law.ranked_by(i, j)._spearman_rho(i, j)
            )

        simulated = partial(_measures.simulated_spearman_rho, law, i, j, n, rng)
        return _measures.measured(law, method, exact, simulated)

    def tail_dependence(self, i: int = 0, j: int = 1) -> TailDependence:
        """Return the coefficients of a pair: ``.lower`` for early failure, ``.upper`` for late."""
        law, (i, j) = self._on_margins, _checks.check_pair(i, j, self.dim)
        both = (_measures.of_itself(law, i),) * 2 if i == j else law.tail_dependence(i, j)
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
        law, names = self._on_margins, np.arange(self.dim)
        if indices is not None:
            names = _checks.check_indices("indices", indices, self.dim)

        def exact() -> float:
            if len(names) == 1:
                return float(self._margins[int(names[0])].cdf(np.inf))
            return law.tie_probability(names)

        simulated = partial(_measures.simulated_ties, law, names, n, rng)
        return _measures.measured(law, method, exact, simulated)


class PreparedModel(DependenceModel):
    """A model whose samplers all come from `_build_sampler`, as the package's own do."""

    @abstractmethod
    def _build_sampler(self, method: str) -> Sampler: ...

    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        self._sampler("auto")(out, rng)


class OnOtherMargins(DependenceModel):
    """Another model through a change of margins. That model's hooks answer for it."""

    model: DependenceModel

    @property
    def dim(self) -> int:
        """The number of components."""
        return self.model.dim

    @property
    def _methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.model._methods

    @property
    def _pandas_index(self) -> Any:
        return self.model._pandas_index

    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        self._on_margins.sampler()(out, rng)


def as_conditioned(model: DependenceModel, given: DependenceModel) -> DependenceModel:
    """Return a copy of a model that `given` made, which knows its history."""
    marked = copy.copy(model)
    vars(marked).update(_as_given=given, _pandas_index=given._pandas_index)
    return marked


def check_model(model: Any) -> DependenceModel:
    """Return `model`, which is a `DependenceModel`."""
    if not isinstance(model, DependenceModel):
        raise TypeError(f"model must be a DependenceModel, got {model!r:.80}")
    return model
