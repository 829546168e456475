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
    r"""The joint law of several failure times, and the base class of every model.

    A model describes a random vector :math:`X = (X_0, \dots, X_{d-1})`. Each component is the
    time at which one *name* fails: a firm defaults, a person dies or a part breaks. Build one of
    the subclasses, and use the methods here to draw samples, compute probabilities, condition on
    what has happened and measure dependence.

    Attributes
    ----------
    dim : int
        The number :math:`d` of names. Their indices run from 0 to ``dim - 1``.
    margins : sequence of Margin
        The law of each name's failure time, of length ``dim``.

    See Also
    --------
    MarshallOlkin : Names that are hit by common shocks.
    LevyFrailty : Names that share a random cumulative hazard.
    MarkovDefault : Names whose hazard rates depend on who has failed.
    Copula : The models with uniform margins.

    Notes
    -----
    A small value is an early failure, and a name that never fails has the time ``inf``. Times are
    in the unit in which the model's rates are given: years, if the rates are per year. Models are
    immutable, and can be pickled.

    A method that has no feasible exact algorithm for a model raises `NoExactMethodError`. It
    falls back on simulation only if it takes ``method="auto"``, and its result then says so.
    Each model's class states its limits, and :doc:`/models` gives the common rules.

    To write your own model, subclass this class and supply ``dim``, ``margins``,
    ``_sample(out, rng)`` and, if the survival function is known, ``_logsf(x)``. See
    :doc:`/extending`. For copulas and the measures of dependence, see [1]_.

    References
    ----------
    .. [1] R. B. Nelsen, *An Introduction to Copulas*, 2nd edition, Springer, 2006.

    Examples
    --------
    Two names have shocks of their own at the rates 0.1 and 0.2, and a common one at the rate 0.3.

    >>> import mocopula as mc
    >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
    >>> isinstance(model, mc.DependenceModel), model.dim
    (True, 2)
    >>> print(f"{model.sf([1, 1]):.4f}")  # both outlive time 1
    0.5488
    >>> print(f"{model.tie_probability():.4f}")  # both fail at the same time
    0.5000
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
        """Draw random failure times from the model.

        Parameters
        ----------
        n : int
            The number of independent draws.
        rng : int or numpy.random.Generator, optional
            A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
            the draws differ from call to call.
        method : str, default "auto"
            The sampling algorithm. ``"auto"`` is exact, and is the fastest that the model has.
            Some models offer others, such as ``"esm"``, ``"arnold"`` and ``"mdsm"`` for
            Marshall–Olkin laws. The error for an unknown name lists the model's choices.
        workers : int, default 1
            The number of threads, or -1 for one on each processor. It does not change the result.
        out : numpy.ndarray of shape (n, dim), optional
            A writeable float64 array to fill, in place of a new one.
        horizon : float, default inf
            Failures after this time are returned as ``inf``. Some models then sample faster,
            because they stop simulating at the horizon.

        Returns
        -------
        numpy.ndarray of shape (n, dim)
            One draw in each row, and one name in each column. An entry is ``inf`` if the name
            never fails, or fails after `horizon`. If `out` was given, it is returned.

        Raises
        ------
        ValueError
            If the model does not offer `method`, or the sample would not fit in memory.

        See Also
        --------
        monte_carlo : Average a statistic over many draws without storing them.
        mocopula.stepwise.survival_paths : Draw who is alive on a grid of times.

        Notes
        -----
        Names that fail together have exactly equal times, so ``==`` finds the ties. One seed gives
        one sample for any number of workers, but the sample may change with the other arguments,
        and between releases of the package.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> times = model.sample(100_000, rng=1)
        >>> times.shape
        (100000, 2)
        >>> print(f"{(times[:, 0] == times[:, 1]).mean():.1f}")  # the share of ties
        0.5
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
        """Return the logarithm of the joint survival function, log P(all X > x).

        Parameters
        ----------
        x : array_like of shape (..., dim)
            Points with one time for each name along the last axis. Times may be infinite.

        Returns
        -------
        float or numpy.ndarray of shape (...)
            The natural logarithm of `sf` at each point, or ``-inf`` where that is 0.

        Raises
        ------
        NoExactMethodError
            If the model has no feasible exact method for its survival function.

        See Also
        --------
        sf, log_likelihood

        Notes
        -----
        Shock and frailty models compute the logarithm directly, so it stays finite where `sf`
        underflows. Semilinear, classical and survival copulas, and Markov models, take the
        logarithm of a probability, and return ``-inf`` where that is below about 1e-290.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> model.logsf([[1, 2], [5000, 5000]]).round(6).tolist()
        [-1.1, -3000.0]
        """
        return _at_points(self._on_margins.logsf, x, self.dim)

    def sf(self, x: ArrayLike) -> FloatArray:
        r"""Return the joint survival function: the probability that every name outlives its time.

        This is :math:`P(X_0 > x_0, \dots, X_{d-1} > x_{d-1})`. For more than one name it is not
        ``1 - cdf(x)``.

        Parameters
        ----------
        x : array_like of shape (..., dim)
            Points with one time for each name along the last axis. A time of ``-inf`` puts no
            condition on that name.

        Returns
        -------
        float or numpy.ndarray of shape (...)
            The probability at each point.

        Raises
        ------
        NoExactMethodError
            If the model has no feasible exact method for its survival function.

        See Also
        --------
        logsf : The logarithm, for probabilities that would underflow.
        cdf : The probability that every name has failed.
        probability : The probability that some names fail and others survive.

        Notes
        -----
        The result is 0 if any time is ``inf``, even for a name that may never fail. The
        probability that name ``i`` never fails is ``model.margins[i].sf(np.inf)``.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> print(f"{model.sf([1, 2]):.4f}")  # name 0 outlives time 1, and name 1 time 2
        0.3329
        >>> model.sf([[1, 1], [2, 2], [5, 5]]).round(4)
        array([0.5488, 0.3012, 0.0498])
        """
        return np.exp(self.logsf(x))

    def cdf(self, x: ArrayLike) -> FloatArray:
        r"""Return the joint distribution function: the probability that all fail by their times.

        This is :math:`P(X_0 \le x_0, \dots, X_{d-1} \le x_{d-1})`.

        Parameters
        ----------
        x : array_like of shape (..., dim)
            Points with one time for each name along the last axis. A time of ``inf`` puts no
            condition on that name, even if it may never fail.

        Returns
        -------
        float or numpy.ndarray of shape (...)
            The probability at each point.

        Raises
        ------
        NoExactMethodError
            If no exact method is feasible for this model and this many finite times.

        See Also
        --------
        sf : The probability that every name survives.
        probability : The probability that some names fail and others survive.
        count_pmf : The law of the number of names that have failed.

        Notes
        -----
        This is `probability` with lower bounds of ``-inf``, and has the same limits.

        Examples
        --------
        >>> import numpy as np
        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> print(f"{model.cdf([1, 1]):.4f}")  # both have failed by time 1
        0.2720
        >>> print(f"{model.cdf([1, np.inf]):.4f}")  # name 0 has, whatever name 1 does
        0.3297
        """
        return _at_points(self._on_margins.cdf, x, self.dim)

    def probability(self, lower: ArrayLike, upper: ArrayLike) -> FloatArray:
        r"""Return the probability that every name fails within its own interval of time.

        This is the probability :math:`P(a_i < X_i \le b_i \text{ for all } i)` of the box with the
        lower corner :math:`a` and the upper corner :math:`b`.

        Parameters
        ----------
        lower : float or array_like
            The lower bounds, which are excluded. Use ``-inf`` for no bound.
        upper : float or array_like
            The upper bounds, which are included. Use ``inf`` for no bound, which also includes a
            name that never fails. `lower` and `upper` must broadcast to the shape ``(..., dim)``,
            unless both are numbers, which then hold for every name.

        Returns
        -------
        float or numpy.ndarray of shape (...)
            The probability of each box. It is 0 if some lower bound is not below its upper bound.

        Raises
        ------
        NoExactMethodError
            If no exact method is feasible for this model and this many bounds.

        See Also
        --------
        sf, cdf, count_pmf
        monte_carlo : Estimate the probability of any event by simulation.

        Notes
        -----
        Each model's class states its method and its limits. A model that supplies only a survival
        function uses inclusion–exclusion, for up to 16 finite upper bounds. The error is then
        absolute, up to about 1e-10, so very small probabilities lose their digits.

        Examples
        --------
        The probability that name 0 fails by time 1 while name 1 outlives time 2, and then that
        both fail between the times 1 and 2:

        >>> import numpy as np
        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> print(f"{model.probability([0, 2], [1, np.inf]):.4f}")
        0.0350
        >>> print(f"{model.probability(1, 2):.4f}")
        0.1493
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
        """Return the logarithm of the joint density.

        Parameters
        ----------
        x : array_like of shape (..., dim)
            Points with one time for each name along the last axis.

        Returns
        -------
        float or numpy.ndarray of shape (...)
            The natural logarithm of `pdf` at each point, or ``-inf`` where the density is 0.

        Raises
        ------
        NoExactMethodError
            If the model has no density, for example because names can fail together or a margin
            has an atom. The message gives the reason.

        See Also
        --------
        pdf
        log_likelihood : The counterpart that allows ties and censoring.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.IndependenceCopula(2).with_margins(1.0)
        >>> print(f"{model.logpdf([1, 2]):.4f}")
        -3.0000
        """
        return _at_points(self._on_margins.logpdf, x, self.dim)

    def pdf(self, x: ArrayLike) -> FloatArray:
        """Return the joint density of the failure times.

        Parameters
        ----------
        x : array_like of shape (..., dim)
            Points with one time for each name along the last axis.

        Returns
        -------
        float or numpy.ndarray of shape (...)
            The density at each point, with respect to Lebesgue measure in ``dim`` dimensions.

        Raises
        ------
        NoExactMethodError
            If the model has no density, for example because names can fail together or a margin
            has an atom. The message gives the reason.

        See Also
        --------
        logpdf
        log_likelihood : The counterpart that allows ties and censoring.

        Examples
        --------
        >>> import mocopula as mc
        >>> print(f"{mc.ClaytonCopula(1.0).pdf([0.5, 0.5]):.4f}")
        1.1852
        """
        return np.exp(self.logpdf(x))

    def log_likelihood(
        self, times: ArrayLike, observed: ArrayLike | None = None, *, entry: ArrayLike | None = None
    ) -> FloatArray:
        """Return the log-likelihood of each row of data, with ties, censoring and late entry.

        Parameters
        ----------
        times : array_like of shape (..., dim)
            For each name, the time at which it failed, or was last seen alive. A time of ``inf``
            says that the name never fails.
        observed : array_like of bool, optional
            True where a name failed at its time, and False where it is only known to have
            outlived it (right censoring). It must broadcast to the shape of `times`. By default
            every finite time is a failure.
        entry : float or array_like, optional
            The times at which observation began (left truncation). Each row is conditioned on all
            its names having outlived them. They must broadcast to the shape of `times`, and must
            not be later than `times`.

        Returns
        -------
        float or numpy.ndarray of shape (...)
            The log-likelihood of each row, or ``-inf`` for a row that cannot happen. Sum the
            entries for the log-likelihood of independent rows.

        Raises
        ------
        ValueError
            If `entry` is later than `times`, or has a row that the names cannot all outlive.
        TypeError
            If the model can tie, but its margins were replaced in a way that changes time
            differently for different names.
        NoExactMethodError
            If a row has more failures or censored names than the model's method can handle.

        See Also
        --------
        logpdf, logsf
        mocopula.inference.fit : Fit a family of models by maximum likelihood.

        Notes
        -----
        The likelihood is the absolute value of the mixed derivative of the survival function with
        respect to the observed failure times. With `entry`, it is divided by ``sf(entry)``.

        If names can fail together under the model, equal failure times count as one event, and
        the likelihood is a density in the distinct times. A name that is censored at the very
        time of a failure has outlived that failure. If names cannot fail together, equal times
        get the ordinary density. :doc:`/likelihood` gives each model's method and limits.

        Examples
        --------
        In the first row both names fail at time 1, which needs the common shock. In the second,
        name 1 is still alive then, so name 0 was hit by its own shock.

        >>> import numpy as np
        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> rows = model.log_likelihood([[1, 1], [1, 1]], [[True, True], [True, False]])
        >>> rows.round(4)
        array([-1.804 , -2.9026])
        >>> (np.log([0.3, 0.1]) + model.logsf([1, 1])).round(4)
        array([-1.804 , -2.9026])
        """
        x, seen, starts = _checks.check_observations(times, observed, entry, self.dim)
        if not x.size:
            return np.empty(x.shape[:-1])
        paths = Paths(x.reshape(-1, self.dim).clip(-1e300, 1e300), seen.reshape(-1, self.dim))
        result = self._on_margins.log_likelihood(paths, parts_ties=True).reshape(x.shape[:-1])
        # What is that low stems from the stand-in for an infinite time.
        result = np.where(np.isinf(x).any(axis=-1) & (result < -1e200), -np.inf, result)
        if starts is not None:
            if (entered := self.logsf(starts)).min() == -np.inf:
                raise ValueError("entry has a row that the names cannot all outlive")
            result = result - entered
        if np.isnan(result).any():
            raise ValueError(f"the likelihood has no definite value at {x[np.isnan(result)][0]}")
        return result[()]

    def count_pmf(self, t: ArrayLike) -> FloatArray:
        """Return the distribution of the number of names that have failed by a time.

        Parameters
        ----------
        t : float or array_like of shape (...)
            The time or times. A name counts as failed if its failure time is at most `t`. For a
            copula, `t` is each name's probability of failure.

        Returns
        -------
        numpy.ndarray of shape (..., dim + 1)
            Entry ``[..., k]`` is the probability that exactly k names have failed, for k from 0 to
            ``dim``. The last axis sums to 1.

        Raises
        ------
        NoExactMethodError
            If no exact method is feasible for this model at its size.

        See Also
        --------
        order_statistic : The law of the time of the k-th failure.
        mocopula.credit.loss_distribution : The law of the loss, with an amount for each name.

        Notes
        -----
        At least k names have failed with the probability ``count_pmf(t)[..., k:].sum(-1)``.

        Each model's class states how many names it can count. A model that supplies only a
        survival function uses inclusion–exclusion, for up to 12 names.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> model.count_pmf(1).round(4)  # none, one or both have failed by time 1
        array([0.5488, 0.1792, 0.272 ])
        >>> model.count_pmf([1, 2, 5, 10]).shape
        (4, 3)
        """
        times = _checks.check_array("t", t)
        if not times.size:
            return np.empty((*times.shape, self.dim + 1))
        points = np.broadcast_to(times.reshape(-1, 1), (times.size, self.dim))
        pmf = self._on_margins.count_pmf(points)
        return np.clip(pmf, 0, 1).reshape(*times.shape, self.dim + 1)

    def marginal(self, indices: ArrayLike) -> "DependenceModel":
        """Return the joint law of some of the names.

        Parameters
        ----------
        indices : int or sequence of int
            The distinct indices of the names to keep, from 0 to ``dim - 1``.

        Returns
        -------
        DependenceModel
            A model whose name k is the name ``indices[k]`` of this one. It is of the same family
            if the family is closed under taking margins. A copula always gives a `Copula`.

        See Also
        --------
        DependenceModel.given : The law of some names, given what happened to the others.

        Notes
        -----
        For the law of a single name as a `Margin`, with quantiles and a hazard rate, use
        ``model.margins[i]``.

        Examples
        --------
        >>> import mocopula as mc
        >>> model = mc.GaussianCopula(0.5, dim=5).with_margins([0.01, 0.02, 0.03, 0.04, 0.05])
        >>> pair = model.marginal([4, 0])
        >>> pair.dim, pair.margins[0]
        (2, ConstantHazard(rate=0.05))
        """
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
            The failures that were seen, as ``{name: time}``. A name is an index, or a label if the
            model's own parameters were pandas objects. ``with_margins`` adds no labels. Times are
            on the model's own scale.
        survived : mapping or float, optional
            Times that names are known to have strictly outlived, as ``{name: time}``, or one time
            for all names that are not in `failed`. Nothing is assumed about a name that is in
            neither argument.
        restart : bool, default False
            If True, the new model counts time from the latest time in `failed` and `survived`, and
            so describes the remaining lifetimes. Every remaining name must be known to have
            outlived that time. If False, time keeps its origin.

        Returns
        -------
        DependenceModel
            The conditional law of the names that are not in `failed`. They keep their order, and
            are numbered from 0 again.

        Raises
        ------
        ValueError
            If the history cannot happen under the model, a name is in both arguments, every name
            has failed, or `restart` is True and a name is not known to have outlived the latest
            time.
        NoExactMethodError
            If a failed name has a discrete margin, or the history is beyond the model's limits.

        See Also
        --------
        marginal : The law of some names, with nothing known about the others.
        log_likelihood

        Notes
        -----
        The result is a model like any other, and can be conditioned again. With ``restart=True``,
        a Marshall–Olkin law or a Markov chain stays in its family. A shared gamma frailty always
        does. Failure times count as tied if their cumulative hazards agree to a relative 1e-12.

        Most of the effect of a failure on the other names is in their new margins, so losses and
        prices never replace those. A portfolio that is used with the result must either have no
        hazards, or have the margins of the model before conditioning. :doc:`/conditioning` gives
        each model's method and limits.

        Examples
        --------
        Name 0 failed after one year, and the other two are alive after three. The probability
        that a given one of them fails in the next year has more than tripled:

        >>> import mocopula as mc
        >>> model = mc.GaussianCopula(0.5, dim=3).with_margins(0.02)
        >>> rest = model.given({0: 1.0}, survived=3.0, restart=True)
        >>> rest.dim
        2
        >>> print(f"{model.margins[1].cdf(1):.4f} {rest.margins[0].cdf(1):.4f}")
        0.0198 0.0673
        """
        from mocopula.core._conditioning.given import given

        return given(self, failed, survived, restart)

    def rosenblatt(self, x: ArrayLike, *, rng: Seed = None) -> FloatArray:
        r"""Transform failure times to independent uniform variables, by Rosenblatt's transform.

        If the data come from the model, the results are independent and uniform. They can
        therefore serve as residuals in a check of the fit.

        Parameters
        ----------
        x : array_like of shape (..., dim)
            Failure times, with ``inf`` for a name that never fails.
        rng : int or numpy.random.Generator, optional
            A seed or a generator. It affects the result only at ties and at infinite times.

        Returns
        -------
        numpy.ndarray of shape (..., dim)
            Values from 0 to 1.

        Raises
        ------
        NoExactMethodError
            If a margin is discrete, or a row is beyond the limits of `log_likelihood`.

        See Also
        --------
        inverse_rosenblatt, given

        Notes
        -----
        Each name's time is mapped by its distribution function given the names before it:

        .. math:: u_i = P(X_i \le x_i \mid X_0 = x_0, \dots, X_{i-1} = x_{i-1}).

        That function jumps at a time that ties with an earlier name's, and at ``inf`` if the name
        may never fail. There :math:`u_i` is drawn uniformly from the range of the jump.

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
        """Transform uniform variables to failure times, by the inverse of `rosenblatt`.

        Independent uniforms give draws from the model. Use this to drive a model with random or
        quasi-random numbers of your own.

        Parameters
        ----------
        u : array_like of shape (..., dim)
            Values from 0 to 1.

        Returns
        -------
        numpy.ndarray of shape (..., dim)
            Failure times. Each is the quantile at ``u[..., i]`` of the name's law, given the names
            before it. Names that fail together get exactly equal times.

        Raises
        ------
        NoExactMethodError
            If a margin is discrete, or a row is beyond the limits of `log_likelihood`.

        See Also
        --------
        rosenblatt, sample

        Notes
        -----
        Gaussian and t copulas have closed forms. Other models solve an equation for each value,
        with about a dozen evaluations of the likelihood, which is far slower than `sample`.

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
            The number of failures, from 1 for the first failure to ``dim`` for the last. A system
            that works while at least k of its n parts work fails at the rank n − k + 1.

        Returns
        -------
        Margin
            The law of that time, with its distribution function, hazard rate, quantiles and mean.

        See Also
        --------
        count_pmf : The law of the number of failures by a given time.
        mocopula.risk.value_at_risk : Quantiles of the first or last failure, also by simulation.

        Notes
        -----
        The law of the first failure is computed from `sf`, and the others from `count_pmf`. Beyond
        the limits of those, the methods of the result raise `NoExactMethodError`. The hazard rate
        is a numerical derivative, with about eight correct digits.

        Examples
        --------
        The mean life of a system that needs two of its three independent parts:

        >>> import mocopula as mc
        >>> two_of_three = mc.IndependenceCopula(3).with_margins(1.0).order_statistic(2)
        >>> print(f"{two_of_three.mean():.6f}")
        0.833333
        """
        from mocopula.core._order_statistics import OrderStatistic

        return OrderStatistic(self, _checks.check_integer("rank", rank, 1, self.dim))

    def copula(self) -> "Copula":
        """Return the model's copula: its dependence, with uniform margins.

        Returns
        -------
        Copula
            The joint law of :math:`U_i = F_i(X_i)`, where :math:`F_i` is the distribution function
            of name i. Small values are still early failures. A copula returns itself.

        Raises
        ------
        ValueError
            If a margin has an atom or may never fail, because the copula is then not unique.

        See Also
        --------
        DependenceModel.survival_copula, DependenceModel.with_margins

        Examples
        --------
        The copula maps the marginal probabilities of failure to the joint one:

        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> u = [margin.cdf(1) for margin in model.margins]
        >>> print(f"{model.copula().cdf(u):.4f} {model.cdf([1, 1]):.4f}")
        0.2720 0.2720
        """
        from mocopula.core._copula import CopulaOf

        return CopulaOf(self, False)

    def survival_copula(self) -> "Copula":
        """Return the model's survival copula, which is its copula with every axis reversed.

        Returns
        -------
        Copula
            The joint law of :math:`U_i = 1 - F_i(X_i)`, where :math:`F_i` is the distribution
            function of name i. The lower and the upper tail dependence change places.

        Raises
        ------
        ValueError
            If a margin has an atom or may never fail, because the copula is then not unique.

        See Also
        --------
        DependenceModel.copula, DependenceModel.with_margins

        Examples
        --------
        The survival copula maps the marginal probabilities of survival to the joint one:

        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> u = [margin.sf(1) for margin in model.margins]
        >>> print(f"{model.survival_copula().cdf(u):.4f} {model.sf([1, 1]):.4f}")
        0.5488 0.5488
        """
        from mocopula.core._copula import CopulaOf

        return CopulaOf(self, True)

    def with_margins(self, margins: Any) -> "JointModel":
        """Return a model with the same copula as this one, and other margins.

        Parameters
        ----------
        margins : margin or sequence of margins
            One margin for all names, or one for each of the ``dim`` names. A margin is a number
            (a constant hazard rate), a `Margin` or a SciPy distribution.

        Returns
        -------
        JointModel
            The new model. Early failures in this model are early failures in it too.

        Raises
        ------
        ValueError
            If one of this model's own margins has an atom or may never fail, so that its copula
            is not unique, and the new margins differ from them.

        Warns
        -----
        RuntimeWarning
            If the new margins differ from the model's own by a relative 1e-12 to 1e-6, and names
            can fail together. Such a difference is probably rounding, but it breaks the ties.

        See Also
        --------
        copula, survival_copula

        Notes
        -----
        Names that fail together still do so only if the new margins change time in the same way
        for all of them. Margins within a relative 1e-12 of the model's own count as its own.

        To make a copula ``C`` the *survival* copula of the failure times, write
        ``C.survival_copula().with_margins(margins)``.

        Examples
        --------
        >>> from scipy import stats
        >>> import mocopula as mc
        >>> model = mc.ClaytonCopula(2.0).with_margins([0.1, stats.weibull_min(2, scale=10)])
        >>> print(f"{model.margins[0].mean():.4f} {model.kendall_tau():.4f}")
        10.0000 0.5000
        """
        from mocopula.core._joint import JointModel

        joint = JointModel(self, margins)
        joint._warn_of_broken_ties()
        return joint

    def kendall_tau(
        self, i: int = 0, j: int = 1, *, method: str = "auto", n: int = 200_000, rng: Seed = None
    ) -> Estimate:
        r"""Return Kendall's rank correlation of two names' failure times.

        Parameters
        ----------
        i, j : int, default 0 and 1
            The indices of the two names, from 0 to ``dim - 1``.
        method : {"auto", "exact", "monte-carlo"}, default "auto"
            ``"exact"`` uses a formula or a deterministic numerical method, and ``"monte-carlo"``
            simulates. ``"auto"`` simulates only if no exact method is feasible.
        n : int, default 200_000
            The number of draws if the result is simulated, at least 10.
        rng : int or numpy.random.Generator, optional
            A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
            the draws differ from call to call.

        Returns
        -------
        Estimate
            Kendall's tau, from -1 to 1.
            Its ``simulated`` attribute says whether it was simulated, and its ``error`` is then
            a standard error.

        Raises
        ------
        NoExactMethodError
            If ``method="exact"`` and no exact method is feasible for this model.

        See Also
        --------
        spearman_rho, tail_dependence
        from_kendall_tau : Build a model with a given tau.

        Notes
        -----
        With :math:`X'` an independent copy of :math:`X`, tau is the probability of concordance
        minus that of discordance:

        .. math:: \tau = E[\operatorname{sign}((X_i - X_i') (X_j - X_j'))].

        For continuous margins it depends only on the copula. A model without a formula for tau
        extrapolates it from its survival function on a grid, and reports the estimated error.

        Examples
        --------
        >>> import mocopula as mc
        >>> tau = mc.ClaytonCopula(2.0).kendall_tau()
        >>> print(f"{tau:.4f}", tau.simulated)
        0.5000 False
        """
        law, (i, j) = self._on_margins, _checks.check_pair(i, j, self.dim)

        def exact() -> float:
            return _measures.of_itself(law, i) if i == j else law.ranked_by(i, j)._kendall_tau(i, j)

        simulated = partial(_measures.simulated_kendall_tau, law, i, j, n, rng)
        return _measures.measured(law, method, exact, simulated)

    def spearman_rho(
        self, i: int = 0, j: int = 1, *, method: str = "auto", n: int = 200_000, rng: Seed = None
    ) -> Estimate:
        r"""Return Spearman's rank correlation of two names' failure times.

        Parameters
        ----------
        i, j : int, default 0 and 1
            The indices of the two names, from 0 to ``dim - 1``.
        method : {"auto", "exact", "monte-carlo"}, default "auto"
            ``"exact"`` uses a formula or a deterministic numerical method, and ``"monte-carlo"``
            simulates. ``"auto"`` simulates only if no exact method is feasible.
        n : int, default 200_000
            The number of draws if the result is simulated, at least 10.
        rng : int or numpy.random.Generator, optional
            A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
            the draws differ from call to call.

        Returns
        -------
        Estimate
            Spearman's rho, from -1 to 1.
            Its ``simulated`` attribute says whether it was simulated, and its ``error`` is then
            a standard error.

        Raises
        ------
        NoExactMethodError
            If ``method="exact"`` and no exact method is feasible for this model.

        See Also
        --------
        kendall_tau, tail_dependence
        mocopula.risk.pearson_correlation : The linear correlation of the times themselves.

        Notes
        -----
        For continuous margins :math:`F_i`, rho is the linear correlation of :math:`F_i(X_i)` and
        :math:`F_j(X_j)`. In terms of the pair's copula :math:`C`,

        .. math:: \rho = 12 \int_0^1 \int_0^1 C(u, v) \, du \, dv - 3.

        Examples
        --------
        >>> import mocopula as mc
        >>> print(f"{mc.GaussianCopula(0.5, dim=2).spearman_rho():.4f}")
        0.4826
        """
        law, (i, j) = self._on_margins, _checks.check_pair(i, j, self.dim)

        def exact() -> float:
            return (
                _measures.of_itself(law, i) if i == j else law.ranked_by(i, j)._spearman_rho(i, j)
            )

        simulated = partial(_measures.simulated_spearman_rho, law, i, j, n, rng)
        return _measures.measured(law, method, exact, simulated)

    def tail_dependence(self, i: int = 0, j: int = 1) -> TailDependence:
        r"""Return the coefficients of lower and upper tail dependence of two names.

        Parameters
        ----------
        i, j : int, default 0 and 1
            The indices of the two names, from 0 to ``dim - 1``.

        Returns
        -------
        TailDependence
            The named tuple ``(lower, upper)``, with values from 0 to 1. ``lower`` measures the
            dependence among very early failures, and ``upper`` among very late ones.

        Raises
        ------
        NoExactMethodError
            If a margin has an atom or may never fail, so that the copula is not unique, or if
            the model has no survival function.

        See Also
        --------
        kendall_tau, spearman_rho

        Notes
        -----
        With :math:`U_i = F_i(X_i)` the failure times on the uniform scale,

        .. math::

           \lambda_L = \lim_{u \to 0} P(U_j \le u \mid U_i \le u), \qquad
           \lambda_U = \lim_{u \to 1} P(U_j > u \mid U_i > u).

        A model without formulas for these limits extrapolates them numerically. Each coefficient
        is an `Estimate`, whose ``error`` is then the estimated error of the extrapolation.

        Examples
        --------
        >>> import mocopula as mc
        >>> tails = mc.ClaytonCopula(2.0).tail_dependence()
        >>> print(f"{tails.lower:.4f} {tails.upper:.4f}")
        0.7071 0.0000
        """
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
        """Return the probability that some names all fail at the same, finite time.

        Parameters
        ----------
        indices : sequence of int, optional
            The distinct indices of the names. By default, all names. Other names may fail at
            that time too. For a single name, the result is the probability that it ever fails.
        method : {"auto", "exact", "monte-carlo"}, default "auto"
            ``"exact"`` uses a formula or a deterministic numerical method, and ``"monte-carlo"``
            simulates. ``"auto"`` simulates only if no exact method is feasible.
        n : int, default 200_000
            The number of draws if the result is simulated, at least 10.
        rng : int or numpy.random.Generator, optional
            A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
            the draws differ from call to call.

        Returns
        -------
        Estimate
            The probability of the tie.
            Its ``simulated`` attribute says whether it was simulated, and its ``error`` is then
            a standard error.

        Raises
        ------
        NoExactMethodError
            If ``method="exact"`` and no exact method is feasible for this model.

        Warns
        -----
        RuntimeWarning
            If the result is simulated and no draw had the tie.

        See Also
        --------
        kendall_tau, tail_dependence

        Examples
        --------
        The two names tie if their common shock comes first, with the probability 0.3 / 0.6:

        >>> import mocopula as mc
        >>> model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
        >>> print(f"{model.tie_probability([0, 1]):.4f}")
        0.5000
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
        """The number of names."""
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
