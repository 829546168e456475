"""The base class of Archimedean copulas."""

import copy
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit, log_ndtr, logsumexp

from mocopula._default_sets.factor_means import FactorLaw, frailty_cum_hazards, frailty_landmarks
from mocopula._default_sets.mixture import FrailtyMixture, Mixture
from mocopula._numerics import _elementwise
from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import (
    FloatArray,
    IndexArray,
    batches,
    log_complement,
    time_between,
)
from mocopula._numerics.inversion import first_reaching
from mocopula._numerics.quadrature import graded_edges, integrate
from mocopula._numerics.work import Effort, cost
from mocopula.classical._archimedean.likelihood import above, log_sum
from mocopula.core._change_of_margins import EDGES, ChangeOfMargins
from mocopula.core._checks import NoExactMethodError
from mocopula.core._conditioning.factors import Frailty, GivenFrailty
from mocopula.core._conditioning.law import ConditionalLaw, History
from mocopula.core._copula import ExponentialScaleCopula
from mocopula.core._estimate import Estimate
from mocopula.core._hooks import FactorForm, OwnScale, Parameter, require_exact_times
from mocopula.core._margins.draws import UNIFORM, Scale
from mocopula.core._margins.scipy_margin import ScipyMargin
from mocopula.core._paths import Paths
from mocopula.core._unit_cube import Formula

#: Parameters closer to independence than this are the same to every digit, even at u = 1e-300.
NEXT_TO_ZERO = 1e-22
#: Beyond so many names, the coefficients of a density need logarithms.
_MOST_FOR_FORMULAS = 100


def log_polynomial(log_coefficients: FloatArray, log_x: FloatArray) -> FloatArray:
    """Return the log of the polynomial with positive coefficients for x, x², ..."""
    powers = np.arange(1, len(log_coefficients) + 1)
    if len(powers) <= 4:
        terms = log_coefficients[:, None] + powers[:, None] * np.ravel(log_x)
        return log_sum(terms.T).reshape(np.shape(log_x))
    return logsumexp(log_coefficients + log_x[..., None] * powers, axis=-1)


class ArchimedeanCopula(ExponentialScaleCopula):
    r"""Base class of the Archimedean copulas, whose generator is a Laplace transform.

    The generator :math:`\varphi(t) = E[e^{-tV}]` is the Laplace transform of a positive random
    variable :math:`V`, the frailty, and

    .. math:: C(u) = \varphi\bigl(\varphi^{-1}(u_1) + \dots + \varphi^{-1}(u_d)\bigr).

    Build one of the subclasses, or subclass it to add a family of your own.

    See Also
    --------
    ClaytonCopula : A gamma frailty, with tail dependence among early failures.
    GumbelCopula : A stable frailty, with tail dependence among late failures.
    FrankCopula : A logarithmic frailty, with no tail dependence.
    SharedFrailty : Lifetimes whose survival copula is Archimedean.

    Notes
    -----
    With independent unit exponentials :math:`E_i`, the values :math:`U_i = \varphi(E_i / V)` have
    this copula [1]_. That is the single sampling method, ``"auto"``. Given :math:`V` the names are
    independent, so ``probability`` and ``count_pmf`` are exact one-dimensional integrals for any
    number of names.

    A subclass supplies the attribute ``dim`` and three methods: ``_generator(t)``, its inverse
    ``_inverse(u)``, and ``_frailty()``, which returns the SciPy distribution of :math:`V`. A
    frailty whose Laplace transform is not the generator is refused. A discrete one gives exact
    results if about a million values hold all its mass. See :doc:`/extending`.

    References
    ----------
    .. [1] A. W. Marshall and I. Olkin, "Families of multivariate distributions", *Journal of the
       American Statistical Association* 83 (1988), 834–841.
    .. [2] A. J. McNeil and J. Nešlehová, "Multivariate Archimedean copulas, d-monotone functions
       and :math:`\ell_1`-norm symmetric distributions", *Annals of Statistics* 37 (2009),
       3059–3097.

    Examples
    --------
    The Ali–Mikhail–Haq copula has a geometric frailty. Here its parameter is 0.7:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import mocopula as mc
    >>> class AliMikhailHaq(mc.ArchimedeanCopula):
    ...     dim = 2
    ...
    ...     def _generator(self, t):
    ...         return 0.3 / (np.exp(t) - 0.7)
    ...
    ...     def _inverse(self, u):
    ...         return np.log(0.3 / u + 0.7)
    ...
    ...     def _frailty(self):
    ...         return stats.geom(0.3)
    >>> print(f"{AliMikhailHaq().cdf([0.5, 0.5]):.4f}")
    0.3030
    """

    #: A subclass's plain formulas are read no closer to the faces of the cube than this.
    _density_cum_hazards: ClassVar[tuple[float, float]] = (1e-30, 30.0)
    _frailty_scores: ClassVar[int] = 1
    _is_exchangeable = True

    def _generator(self, t: FloatArray) -> FloatArray:
        raise TypeError(f"{type(self).__name__} must define _generator")

    def _inverse(self, u: FloatArray) -> FloatArray:
        raise TypeError(f"{type(self).__name__} must define _inverse")

    def _frailty(self) -> Any:
        raise TypeError(f"{type(self).__name__} must define _frailty")

    @cached_property
    def _checked_frailty(self) -> ScipyMargin:
        """The subclass's frailty, whose Laplace transform must be the generator."""
        law, t = ScipyMargin(self._frailty()), np.array([0.1, 1.0, 10.0])
        # E[exp(-tV)] = P(V < E / t) is the mean of a monotone function, so 100 points err by 0.005.
        exponentials = -np.log((np.arange(100) + 0.5) / 100)
        transform, given = law.cdf(exponentials / t[:, None]).mean(axis=1), self._generator(t)
        if (gaps := np.abs(transform - given)).max() > 0.006:
            worst = gaps.argmax()
            raise ValueError(
                f"{type(self).__name__}._generator({t[worst]:g}) is {given[worst]:.2f}, but must "
                f"be the Laplace transform of _frailty(), which is {transform[worst]:.2f} there"
            )
        return law

    # These work in logarithms. The package's families replace them, to reach any parameter.

    def _generator_of_log(self, log_t: FloatArray) -> FloatArray:
        return self._generator(np.exp(log_t))

    def _cum_hazards_of_log(self, log_t: FloatArray) -> FloatArray:
        """Return -log(1 - u) at u = φ(t)."""
        with np.errstate(over="ignore"):
            return -np.log1p(-np.minimum(self._generator_of_log(log_t), 1 - 2**-53))

    def _log_inverse(self, cum_hazards: FloatArray) -> FloatArray:
        """Return the log of the inverse generator at u = 1 - exp(-cum_hazards)."""
        return np.log(np.maximum(self._inverse(-np.expm1(-cum_hazards)), 0))

    def _log_frailties(self, n: int, rng: np.random.Generator) -> FloatArray:
        return np.log(self._checked_frailty.draw(n, rng))

    def _log_frailties_at(self, scores: FloatArray) -> FloatArray:
        """Return log V as a function of `_frailty_scores` normal scores."""
        law = self._checked_frailty
        return np.log(np.maximum(law.inverse_cumulative_hazard(-log_ndtr(-scores[:, 0])), 1e-300))

    @cached_property
    def _frailty_law(self) -> FactorLaw:
        """The law of log V."""
        law = self._checked_frailty
        if law.has_atom:
            try:
                values, masses = law.positive_atoms(np.inf, 1e-300)
            except ValueError as error:
                raise NoExactMethodError(
                    f"the discrete frailty of {type(self).__name__} has too heavy a tail to be "
                    'summed; use method="monte-carlo", or subclass Copula and give it _logsf and '
                    "_logpdf"
                ) from error
            return FactorLaw(atoms=np.log(values), atom_masses=masses)

        def log_quantile(log_odds: FloatArray) -> FloatArray:
            with np.errstate(divide="ignore"):
                return np.log(law.inverse_cumulative_hazard(np.logaddexp(0, log_odds)))

        def log_density(log_odds: FloatArray) -> FloatArray:
            return -np.logaddexp(0, log_odds) - np.logaddexp(0, -log_odds)

        return FactorLaw(log_density, graded_edges(-6, 6, reach=640), link=log_quantile)

    def _log_derivative(self, order: int, log_t: FloatArray) -> FloatArray:
        """Return the log of |φ^(order)(t)|, which is E[V^order exp(-tV)]."""

        def of_batch(batch: FloatArray) -> FloatArray:
            def conditional(log_frailty: FloatArray, weights: FloatArray) -> FloatArray:
                # Relative to its peak, where tV equals the order.
                ratio = np.clip(log_frailty[:, None] + batch - np.log(order), -1e6, 600)
                return np.exp(order * (ratio - np.expm1(ratio)))

            mean = self._frailty_law.mean(
                conditional, len(batch), width=len(batch), landmarks=-batch
            )
            if not mean.value.all():
                raise NoExactMethodError(
                    "this density needs the frailty's law beyond a probability of 1e-280"
                )
            return np.log(mean.value) + order * (np.log(order) - 1 - batch)

        flat = np.clip(log_t.ravel(), -200, 700)
        parts = (of_batch(flat[part]) for part in batches(len(flat), 64))
        return np.concatenate([[], *parts]).reshape(log_t.shape)

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        # Caches of version 1, which no longer exist.
        for name in "_parent", "_source", "_reversed":
            vars(self).pop(name, None)

    def __copy__(self) -> Any:
        # The copy may get another parameter or size, and so must find its own frailty.
        twin = super().__copy__()
        for name in list(vars(twin)):
            if isinstance(getattr(type(twin), name, None), cached_property):
                del vars(twin)[name]
        return twin

    def _marginal(self, indices: IndexArray) -> Self:
        part = copy.copy(self)
        vars(part)["dim"] = len(indices)
        return part

    def _own_scale(self, method: str) -> OwnScale:
        if self._is_negative:
            return OwnScale(self._draw_negative, UNIFORM)
        # The draws are E / V, or their logarithms if the dependence spreads them too far.
        lowest, highest = self._log_t_at(np.array([30.0, 1e-15]))
        if max(-lowest, highest) > 200:
            return OwnScale(self._draw_logs, Scale(self._cum_hazards_of_log, self._log_t_at))
        scale = Scale(
            lambda t: self._cum_hazards_of_log(np.log(t)), lambda h: np.exp(self._log_t_at(h))
        )
        return OwnScale(self._draw, scale)

    def _log_t_at(self, cum_hazards: FloatArray) -> FloatArray:
        if type(self)._log_inverse is not ArchimedeanCopula._log_inverse:
            return self._log_rates(cum_hazards)
        # A subclass samples without its inverse.
        return -first_reaching(lambda x: self._cum_hazards_of_log(-x), cum_hazards, -300, 300)

    def _draw_log_frailties(self, n: int, rng: np.random.Generator) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            return self._log_frailties(n, rng)

    def _draw(self, out: FloatArray, rng: np.random.Generator) -> None:
        fill_exponential(1.0, out, rng)
        out *= _elementwise.exp(-self._draw_log_frailties(len(out), rng).clip(-650, 650))[:, None]

    def _draw_logs(self, out: FloatArray, rng: np.random.Generator) -> None:
        fill_exponential(1.0, out, rng)
        np.subtract(
            _elementwise.log(out), self._draw_log_frailties(len(out), rng)[:, None], out=out
        )

    def _draw_negative(self, out: FloatArray, rng: np.random.Generator) -> None:
        """Fill `out` with uniform pairs, for a family that `_is_negative`."""
        raise NotImplementedError

    def _log_rates(self, cum_hazards: FloatArray) -> FloatArray:
        result = np.where(cum_hazards == 0, np.inf, -np.inf)
        inside = (cum_hazards > 0) & (cum_hazards < np.inf)
        with np.errstate(divide="ignore", over="ignore"):
            result[inside] = self._log_inverse(cum_hazards[inside])
        return result

    def _copula_formula(self, question: str) -> Formula | None:
        is_served = 1 < self.dim <= (2 if question == "sf" else _MOST_FOR_FORMULAS)
        return self._formulas.get(question) if is_served else None

    @property
    def _formulas(self) -> dict[str, Formula]:
        """Plain formulas, as far as the parameter lets them keep their digits. "sf" is a pair's."""
        return {}

    def _sf_effort(self) -> Effort:
        return Effort(cost(calls=10 * self.dim))

    def _box_mass(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        low, high = self._log_rates(lower), self._log_rates(upper)
        total = logsumexp(high, axis=1)
        with np.errstate(divide="ignore", over="ignore"):
            result = np.array(self._generator_of_log(total))
        # Given V, a name lies in its interval with the chance exp(-V high) (1 - exp(-V gap)).
        gaps = np.where(low > high, low, 0) + log_complement(-time_between(high, low))
        open_rows = np.flatnonzero((lower > 0).any(axis=1))
        for part in batches(len(open_rows), 64, self.dim):
            rows = open_rows[part]
            result[rows] = self._mean_of_products(total[rows], gaps[rows])
        return result

    def _mean_of_products(self, total: FloatArray, gaps: FloatArray) -> FloatArray:
        def conditional(log_frailty: FloatArray, weights: FloatArray) -> FloatArray:
            inside = -np.expm1(-frailty_cum_hazards(log_frailty, gaps))
            return np.exp(-frailty_cum_hazards(log_frailty, total)) * inside.prod(axis=2)

        marks = frailty_landmarks(np.append(gaps, total))
        mean = self._frailty_law.mean(conditional, len(total), width=gaps.size, landmarks=marks)
        return mean.value

    def _mixture(self, cum_hazards: FloatArray) -> Mixture:
        cum_hazards = np.maximum(cum_hazards, 0)
        log_rates = self._log_rates(cum_hazards)

        @cache
        def inner_derivatives() -> FloatArray:
            inside, result = np.isfinite(log_rates), np.zeros(self.dim)
            log_derivatives = log_rates[inside] + self._log_derivative(1, log_rates[inside])
            result[inside] = -np.exp(-cum_hazards[inside] - log_derivatives)
            return result

        # The frailty hits the names that lie above their bounds.
        above = FrailtyMixture(self._frailty_law, log_rates, inner_derivatives=inner_derivatives)
        return above.flipped()

    def _cum_hazards_given(self, log_frailties: FloatArray, scores: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return self._cum_hazards_of_log(np.log(-log_ndtr(scores)) - log_frailties[:, None])

    @property
    def _is_negative(self) -> bool:
        """Whether this is a pair with negative dependence, which has no frailty."""
        return False

    @property
    def _factor_form(self) -> FactorForm | None:
        if self._is_negative:
            return None
        nodes = self._log_frailties_at
        return FactorForm(self._frailty_scores, nodes, self._cum_hazards_given, self._mixture)

    @cached_property
    def _may_tie(self) -> bool:
        # A pair tells, and the density of many names is slow to set up.
        return super()._may_tie if self.dim <= 2 else self._marginal(np.arange(2))._may_tie

    @property
    def _own_parameter(self) -> Parameter | None:
        if "theta" not in (self._arguments() or ()):
            return None
        copula: Any = self
        return Parameter(np.array(copula.theta), lambda theta: replace(copula, theta=theta))

    def _copula_logpdf(self, cum_hazards: FloatArray) -> FloatArray:
        rates = self._log_rates(np.clip(cum_hazards, *self._density_cum_hazards))
        with np.errstate(divide="ignore", over="ignore"):
            joint = self._log_derivative(self.dim, logsumexp(rates, axis=1))
            return joint - self._log_derivative(1, rates).sum(axis=1)

    _reads_left_censoring = True

    def _pair_sides(self, known: FloatArray, other: FloatArray) -> FloatArray | None:
        """Return the logs of a pair's chances below and above `other`, if it has a formula."""
        return None

    def _of_pairs(self, paths: Paths) -> FloatArray:
        """Return the log-likelihood by `_pair_sides`."""
        (first, second), x = paths.observed.T, paths.times
        result, rows = np.empty(len(x)), np.flatnonzero(first != second)
        known, other = np.where(first[rows], x[rows].T, x[rows].T[::-1])
        sides = self._pair_sides(known.clip(*EDGES), other)
        assert sides is not None
        result[rows] = sides[0 if paths.is_reversed else 1] - known
        law, none, both = ChangeOfMargins(self), ~(first | second), first & second
        with np.errstate(divide="ignore"):
            result[none] = np.log(law.cdf(x[none])) if paths.is_reversed else law.logsf(x[none])
        if both.any():
            result[both] = ChangeOfMargins(self, self._working_margins).logpdf(
                x[both].clip(EDGES[0])
            )
        return result

    def _conditional_law(self, history: History) -> ConditionalLaw | None:
        if self._is_negative:
            return None
        scale = Scale(self._cum_hazards_of_log, self._log_t_at)
        frailty = Frailty(
            self._frailty_law,
            lambda x, _: self._log_rates(x),
            lambda logs, _: self._cum_hazards_of_log(logs),
            lambda x, _: -x - self._log_derivative(1, self._log_rates(x.clip(*EDGES))),
            is_rising=False,
            scale=scale,
        )
        return GivenFrailty(history, frailty)

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        if self.dim == 2 and self._pair_sides(np.ones(0), np.ones(0)) is not None:
            return self._of_pairs(paths)
        result = np.empty(len(paths.times))
        counts = paths.observed @ np.ones(self.dim, dtype=np.intp)
        for order in np.flatnonzero(np.bincount(counts)).tolist():
            rows = np.flatnonzero(counts == order)
            x, observed = paths.times.take(rows, axis=0), paths.observed.take(rows, axis=0)
            failed, censored = (x[mask].reshape(len(x), -1) for mask in (observed, ~observed))
            with np.errstate(divide="ignore", over="ignore"):
                result[rows] = self._rows(failed, censored, paths.is_reversed)
        return result

    def _rows(self, failed: FloatArray, censored: FloatArray, are_below: bool) -> FloatArray:
        """Return the log-likelihood of rows with equally many failures."""
        if not (order := failed.shape[1]):
            if are_below:
                return np.log(self._generator_of_log(log_sum(self._log_rates(censored))))
            return ChangeOfMargins(self).logsf(censored)
        failed = failed.clip(EDGES[0])
        if not censored.shape[1] and np.isin(failed, EDGES).any():
            return self._logpdf(failed)
        own = self._log_rates(failed.clip(*self._density_cum_hazards))
        alone = sum(self._log_derivative(1, a) + b for a, b in zip(own.T, failed.T, strict=True))
        derivative, rates = partial(self._log_derivative, order), self._log_rates(censored)
        if are_below or not censored.shape[1]:
            return derivative(log_sum(np.hstack([own, rates])).clip(max=1e300)) - alone
        return above(derivative, lambda: self._frailty_law, order, log_sum(own), rates) - alone

    def _kendall_tau(self, i: int, j: int) -> float:
        def integrand(log_odds: FloatArray) -> FloatArray:
            log_t = self._log_rates(np.logaddexp(0, log_odds))
            with np.errstate(divide="ignore"):
                derivative = np.exp(log_t + self._log_derivative(1, log_t))
            return (derivative * expit(log_odds) * expit(-log_odds))[:, None]

        integral = integrate(integrand, np.arange(-18.0, 19, 4), 1, noise=1e-13)[0]
        return Estimate(1 - 4 * integral, 1e-10)

    def _spearman_rho(self, i: int, j: int) -> float:
        # Over the triangle v = u s, in the log odds of u and s, which resolve both edges.
        log_odds = np.arange(-36, 36.1, 0.2)
        log_shares, weights = -np.logaddexp(0, -log_odds), 0.2 * expit(log_odds) * expit(-log_odds)
        logs = np.stack(
            np.broadcast_arrays(log_shares[:, None], log_shares[:, None] + log_shares), -1
        )
        cum_hazards = -log_complement(logs.reshape(-1, 2))
        pair = self._marginal(np.arange(2))
        values = pair._box_mass(np.zeros_like(cum_hazards), cum_hazards).reshape(logs.shape[:2])
        terms = 24 * values * np.outer(weights * np.exp(log_shares), weights)
        fine, coarse = terms.sum(), 4 * terms[::2, ::2].sum()
        return Estimate(np.clip(fine - 3, -1, 1), abs(fine - coarse) + 3e-13)

    def _tie_probability(self, indices: IndexArray) -> float:
        return 0.0
