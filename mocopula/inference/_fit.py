"""Maximum likelihood from failure times."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mocopula._engines.parametric import Family
from mocopula._numerics.arrays import FloatArray
from mocopula.core import NoExactMethodError
from mocopula.core._paths import Shocks
from mocopula.inference._dependence import Choice
from mocopula.inference._joint import JointLikelihood
from mocopula.inference._missed_dependence import warn_of_missed_dependence
from mocopula.inference._result import Fit, make_fit, warn_unless_converged
from mocopula.inference._sample import Sample, check_sample
from mocopula.inference._search import Maximum, maximise
from mocopula.inference._shock_rates import best_grid_rates, best_rates, best_size_rates
from mocopula.markov._likelihood import MOST_STATES_ON_GRID
from mocopula.shock._listed.grid_likelihood import grid_likelihood

# Stands for the log-likelihood of an impossible row, so that a search can back away from it.
_IMPOSSIBLE = -1e5
_MOST_SEARCHED = 200
_FIRST_TAUS = -0.5, -0.15, 0.05, 0.2, 0.45, 0.7, 0.9


class RuledOutError(ValueError):
    """Some row is impossible under every model of a family."""


def _impossible(name: str, sample: Sample, row: int, may_round: bool = True) -> RuledOutError:
    firsts = np.cumsum([0, *map(len, sample.blocks)])
    block = int(np.searchsorted(firsts, row, "right")) - 1
    events = sample.paths[block].events
    size = int(events.sizes[events.rows == row - firsts[block]].max(initial=0))
    cause = f"has {size} names failing together, which is" if size > 1 else "is"
    may_round &= size > 1 and sample.step is None
    advice = "; if rounding made the tie, pass resolution=" * may_round
    subject = "row" if sample.labels is None else "cluster"
    return RuledOutError(
        f"times, {sample.name_of_row(row)}: this {subject} {cause} impossible under {name}{advice}"
    )


def _check_shocks(sample: Sample, shocks: Shocks) -> None:
    """Refuse data under which some rate has no estimate."""
    (paths,), titles = sample.paths, sample.titles or []

    def refuse(columns: Any, cause: str) -> None:
        if columns.any():
            raise ValueError(f"times, column {titles[columns.argmax()]!r}: {cause}")

    refuse(~paths.times.any(axis=0), "all are 0, so it has no rate")
    if paths.step is None:
        unexplained = paths.events.rows[paths.against(shocks)[0].sum(axis=1) == 0]
    else:
        rates = np.full(len(shocks), 1 / paths.step)
        unexplained = np.flatnonzero(grid_likelihood(paths, shocks).rows(rates) == -np.inf)
    if len(unexplained):
        raise _impossible("these shocks", sample, unexplained[0])
    refuse(~paths.observed.any(axis=0), "it has no failure, so it has no rate")
    if paths.step is not None:
        outlived = paths.times > paths.observed * paths.step * (1 + 1e-9)
        refuse(~outlived.any(axis=0), "it never outlives a step, so its rate has no bound")


def _best_rates(likelihood: JointLikelihood, values: FloatArray) -> Maximum:
    """Return the best rates of free shocks, on the clock of some values."""
    blocks, entries, _ = likelihood.scaled(values)
    if likelihood.name == "exchangeable":
        return best_size_rates(blocks, entries)
    (paths,), shocks = blocks, likelihood.dependence.rates
    if paths.step is not None:
        return best_grid_rates(paths, shocks)
    causes, exposures = paths.against(shocks)
    before = [entries[0][:, list(shock)].max(axis=1).sum() if entries else 0 for shock in shocks]
    return best_rates(causes, np.ones(causes.shape[0]), exposures.sum(axis=0) - before)


def _over_clocks(likelihood: JointLikelihood, size: int) -> Maximum:
    """Search the clock alone, with the best rates for each. Their own errors add to the clock's."""
    count, ranges = len(likelihood.dependence.rates), list(likelihood.family.ranges.items())

    def with_rates(clock: FloatArray) -> tuple[Maximum, FloatArray]:
        rates = _best_rates(likelihood, np.append(np.zeros(count), clock))
        return rates, np.append(rates.values, clock)

    if count == len(ranges):
        return with_rates(np.zeros(0))[0]

    def log_likelihood(clock: FloatArray) -> float:
        try:
            return max(float(likelihood.rows(with_rates(clock)[1]).sum()), _IMPOSSIBLE * size)
        except ValueError:
            return _IMPOSSIBLE * size

    family = Family("", dict(ranges[count:]), Family, lambda x: likelihood.shown(with_rates(x)[1]))
    outer = maximise(family, log_likelihood, size, profiles=False)
    rates, values = with_rates(outer.values)
    factor, covariance = likelihood.rate_factor(values), outer.covariance
    covariance[:count, :count] += rates.covariance * factor**2
    return Maximum(
        values,
        outer.shown,
        covariance,
        np.append(rates.on_boundary, outer.on_boundary),
        outer.converged and rates.converged,
        {index: (scores, own * factor) for index, (scores, own) in rates.profiles.items()},
    )


def _with_lomax_scales(found: Maximum, names: list[Any]) -> Maximum:
    """Where a Lomax power runs to the exponential law, so does the scale before it."""
    on_boundary, profiles = np.array(found.on_boundary), dict(found.profiles)
    for index in np.flatnonzero(found.on_boundary).tolist():
        if str(names[index]).partition("[")[0] == "power" and index:
            is_scale = names[index - 1] == names[index].replace("power", "scale", 1)
            on_boundary[index - 1] |= is_scale
            if is_scale and index in profiles:
                profiles[index - 1] = profiles[index]
    return found._replace(on_boundary=on_boundary, profiles=profiles)


@dataclass(frozen=True)
class Fitter:
    """A family with its options and its margins, which can be fitted to any sample."""

    choice: Choice
    margins: Any = "exponential"
    #: Whether independent names get a margin each, as under a copula. By default they do if the
    #: margins or the covariates ask for more than one rate.
    as_copula: bool | None = None

    @classmethod
    def of(cls, family: Any, margins: Any = "exponential", **options: Any) -> "Fitter":
        return cls(Choice(family, **options), "exponential" if margins is None else margins)

    def likelihood(self, sample: Sample) -> JointLikelihood:
        is_rich = self.margins != "exponential" or sample.covariates is not None
        as_copula = is_rich if self.as_copula is None else self.as_copula
        as_copula &= self.choice.family == "independent"
        return JointLikelihood(self.choice, self.margins, sample, as_copula=as_copula)

    def _serves_grid(self, sample: Sample) -> bool:
        """Tell whether `resolution` is sure to work. A function may return a chain too large."""
        return not callable(self.choice.family) or 2**sample.dim <= MOST_STATES_ON_GRID

    def _maximum(self, likelihood: JointLikelihood, profiles: bool) -> Maximum:
        name, sample, family = self.choice.family, likelihood.sample, likelihood.family
        size = sum(len(paths.events.rows) for paths in sample.paths)
        if name == "marshall-olkin":
            _check_shocks(sample, likelihood.dependence.rates)
        is_plain = not likelihood.groups and sample.entry is None and name == "marshall-olkin"
        if name in ("marshall-olkin", "exchangeable") and (sample.step is None or is_plain):
            return _over_clocks(likelihood, size)
        if len(family.ranges) > _MOST_SEARCHED:
            raise ValueError(
                f"this fit would search {len(family.ranges)} parameters, and the limit is "
                f"{_MOST_SEARCHED}; use fewer columns, shocks or covariates, or pass clusters= for "
                "one margin for all"
            )
        start, explore = family.table[2], callable(name) and self.choice.start is None
        try:
            first = likelihood.rows(start)
        except NoExactMethodError:
            if not explore:
                raise
            # The middle of wide bounds may be far from the data.
            first = np.zeros(1)
        is_settled = (
            sample.step is None
            and not likelihood.has_ties
            and likelihood.dependence.kind == "clock"
        )
        if is_settled and not explore and (first == -np.inf).any():
            raise _impossible(family.name, sample, int(first.argmin()), self._serves_grid(sample))
        impossible = min(_IMPOSSIBLE, 10 * first[first > -np.inf].min(initial=0))

        def log_likelihood(values: FloatArray) -> float:
            try:
                rows = likelihood.rows(values)
            except ValueError:
                # A bound may lie outside the models' own range.
                return 2 * impossible * sample.size
            return float(np.where(rows > -np.inf, rows, impossible).sum())

        if likelihood.dependence.kind != "clock" and "tau" in family.ranges and not callable(name):
            own = family.ranges["tau"]
            taus = [tau for tau in _FIRST_TAUS if own.low < tau < own.high]
            best = max(taus, key=lambda tau: log_likelihood(np.append(tau, start[1:])))
            family = replace(family, ranges=family.ranges | {"tau": own._replace(start=best)})
        return maximise(family, log_likelihood, size, explore=explore, profiles=profiles)

    def __call__(self, sample: Sample, *, profiles: bool = True) -> Fit:
        likelihood = self.likelihood(sample)
        found = _with_lomax_scales(self._maximum(likelihood, profiles), list(likelihood.limits))
        if (rows := likelihood.rows(found.values)).min() == -np.inf:
            raise _impossible(
                likelihood.name, sample, int(rows.argmin()), self._serves_grid(sample)
            )
        errors = likelihood.split(
            np.sqrt(np.diag(found.covariance))[: len(found.values)], bare=True
        )[1]
        groups = zip(likelihood.groups, likelihood.split(found.values)[1], errors, strict=True)
        notes = [
            f"The coefficient of {name} runs off to infinity: one side of it has no failures."
            for group, values, own in groups
            for name in group.run_off(values, own)
        ]
        converged = found.converged and not notes
        is_blind = likelihood.has_ties and sample.step is None and not sample.has_ties
        if is_blind and sample.dim > 1 and not (sample.covariates is None and sample.entry is None):
            notes.append(
                f"No row has a tie, so {likelihood.name} cannot show dependence; compare a copula "
                "or a shared frailty."
            )
        return make_fit(
            likelihood.name,
            "likelihood" if sample.step is None else "grid likelihood",
            likelihood.predictor(found.values),
            likelihood.limits,
            likelihood.dependence.derived,
            found._replace(converged=converged),
            float(rows.sum()),
        )._with(
            *notes,
            size=sample.size,
            needs_ties=likelihood.has_ties,
            data=sample.describe(),
            coefficients=tuple(name for group in likelihood.groups for name in group.coefficients),
        )


def fit(
    family: Any,
    times: Any,
    observed: Any = None,
    *,
    shocks: Any = None,
    drift: float | str = 0.0,
    bounds: Any = None,
    start: Any = None,
    resolution: float | None = None,
    rounding: str = "up",
    margins: Any = "exponential",
    covariates: Any = None,
    clusters: Any = None,
    entry: Any = None,
    df: float | str = 4.0,
) -> Fit:
    r"""Fit a family's dependence and margins to censored failure times, by maximum likelihood.

    **A family that allows ties reads equal times in a row as one common shock.** Times that were
    rounded to days or months hold false ties, which overstate the dependence. Pass `resolution` for
    such data.

    Parameters
    ----------
    family : str or callable
        The family of models to fit.

        - ``"marshall-olkin"`` has a shock rate for each subset of the names, or of `shocks`.
        - ``"exchangeable"`` has a rate for each shock size, for up to 500 names.
        - ``"freund"`` has the rate of each of two names before and after the other fails.
        - ``"shared-gamma"``, ``"shared-inverse-gaussian"`` and ``"shared-stable"`` are shared
          frailties, with the parameter ``tau``, which is Kendall's tau.
        - Any name that `mocopula.from_kendall_tau` knows gives that Lévy frailty or copula, with
          the parameter ``tau``.
        - A function from parameters to a model has its arguments fitted within `bounds`.
          If it returns a bare copula, `margins` are fitted too. See :doc:`/extending`.
    times : array_like or data frame
        The time of each failure, or of its censoring, in any one unit. The shape is ``(n, dim)``,
        with a row for each group of names, or ``(n,)`` with `clusters`.
    observed : array_like or data frame of bool, optional
        True where the failure was observed, and False where the time is right-censored, in the
        shape of `times`. By default every failure was observed.
    shocks : list of tuple of int, optional
        For ``"marshall-olkin"`` only: the subsets of columns that have a shock, such as
        ``[(0,), (1,), (0, 1)]``. By default all subsets have one, for up to 10 names.
    drift : float or "fit", default 0.0
        For the Lévy frailties only: the share of each name's hazard rate that comes from the
        subordinator's drift, from 0 to below 1. ``"fit"`` estimates it.
    bounds : list or mapping, optional
        For a function only: a pair ``(low, high)`` for each of its arguments, in order or by name.
    start : list or mapping, optional
        For a function only: the values at which the search begins. By default they lie well inside
        the bounds.
    resolution : float, optional
        The step to which the times were rounded, in their unit. Each failure is then known only to
        lie within its step. :doc:`/inference` lists the sizes that each family then allows.
    rounding : {"up", "nearest", "down"}, default "up"
        How the times were rounded to `resolution`. With ``"up"``, a failure is recorded at the end
        of its step.
    margins : str, SciPy family or list of these, default "exponential"
        The family of the margins: ``"exponential"``, ``"weibull"``, ``"gompertz"``, ``"lomax"``,
        ``"lognormal"``, ``"loglogistic"``, or a family such as ``scipy.stats.gamma``. Under a
        copula or a shared frailty each column has its own parameters, and a list may name a family
        for each. Shock, Lévy and Markov families take only the first three, as one change of time
        for all names, so that ties stay ties.
    covariates : data frame, mapping or array_like of shape (n, p), optional
        Explanatory variables, with a row for each row of `times`. Each multiplies the hazard rate
        by exp(coefficient × value). A column of categories becomes an indicator for each category
        but the first.
    clusters : array_like of shape (n,), optional
        The label of each individual's cluster. The other data then have a row for each individual,
        and clusters may differ in size. All individuals share one baseline hazard, so the family
        must be exchangeable.
    entry : array_like or data frame, optional
        The time at which each name came under observation (left truncation), in the shape of
        `times`, or one time for each row. A row is taken to be in the data only because all its
        names outlived these times.
    df : float or "fit", default 4.0
        For ``"t"`` only: the degrees of freedom. ``"fit"`` estimates them.

    Returns
    -------
    Fit
        The estimates, their standard errors and the fitted model. A parameter that belongs to one
        column carries that column's title, as in ``"shape[loss]"``.

    Raises
    ------
    ValueError
        If some row is impossible under every model of the family, or if the search would have more
        than 200 parameters.

    Warns
    -----
    RuntimeWarning
        If the search did not converge. Also if the times are dependent but have next to no ties,
        while the family can show dependence only through ties: fit a shared frailty, a copula or
        ``"freund"`` instead.

    See Also
    --------
    fit_copula : Fit a copula to ranks, without a model of the margins.
    fit_counts : Fit to numbers of defaults.
    compare, goodness_of_fit, mocopula.plot.survival_curves

    Notes
    -----
    Rows, or clusters, are independent. For shock models such as that of [1]_, Lévy frailties, and
    Markov models such as that of [2]_, let the set :math:`F` fail at the rate :math:`q(F, R)` while
    the set :math:`R` is at risk. A row then has the log-likelihood

    .. math:: \log L = \sum_{\text{events}} \log q(F, R) - \int \sum_F q(F, R_t) \, dt.

    With `resolution`, a row's likelihood is the probability that each failure lies within its step,
    and each censored name beyond its time. With `entry`, the likelihood is divided by the
    probability of outliving the entry times. Standard errors come from the observed information.

    A copula joins the distribution functions, or with the prefix ``survival-`` the survival
    functions. Under a shared frailty, `margins` and `covariates` describe the hazard given the
    frailty. Under shock, Lévy and Markov families a covariate multiplies all rates, so it cannot
    vary within a cluster. :doc:`/inference` defines the parameters of each margin.

    References
    ----------
    .. [1] A. W. Marshall and I. Olkin, "A multivariate exponential distribution", *Journal of the
           American Statistical Association* 62 (1967), 30–44.
    .. [2] J. E. Freund, "A bivariate extension of the exponential distribution", *Journal of the
           American Statistical Association* 56 (1961), 971–977.

    Examples
    --------
    The monthly rate at which both eyes of a patient lose vision at once:

    >>> import mocopula as mc
    >>> times, observed = mc.datasets.retinopathy()
    >>> fit = mc.inference.fit("marshall-olkin", times, observed)
    >>> print(f"{fit.parameters[0, 1]:.5f} ± {fit.standard_errors[0, 1]:.5f}")
    0.00125 ± 0.00049
    """
    sample = check_sample(times, observed, resolution, rounding, covariates, clusters, entry)
    fitter = Fitter(Choice(family, shocks, drift, bounds, start, df), margins)
    found = warn_unless_converged(fitter(sample))
    warn_of_missed_dependence([found], sample)
    return found
