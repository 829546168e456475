"""Dependence from the numbers of defaults by period and class."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from mocopula._default_sets.frailty_laws import certain
from mocopula._engines.parametric import Family, Range
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._tables.labels import aligned_tables
from mocopula.core._margins.base import mirrored
from mocopula.families import LEVY_FAMILIES, check_family
from mocopula.inference import _count_laws
from mocopula.inference._data import check_table, refuse
from mocopula.inference._dependence import Dependence, check_df, copulas
from mocopula.inference._prediction import Predictor
from mocopula.inference._result import Fit, make_fit, warn_unless_converged
from mocopula.inference._search import maximise

_FIRST_TAUS = 0.003, 0.02, 0.08, 0.25, 0.6
#: Beyond this, nearly all names of a period default or none does.
_HIGHEST_TAU = 0.95
_IMPOSSIBLE = -1e7


def _whole_numbers(name: str, given: Any) -> tuple[IndexArray, Any]:
    if np.ndim(given) < 2:
        given = given.to_frame() if hasattr(given, "to_frame") else np.ma.atleast_1d(given)[:, None]
    values = check_table(name, given, "is missing; where a class had no obligors, give 0")
    is_bad = ~((values >= 0) & (values < 1e15)) | (values != np.floor(values))
    refuse(name, given, values, is_bad, "is no count; give numbers of names, and not rates")
    return values.astype(np.intp), given


def _check_counts(defaults: Any, obligors: Any) -> tuple[IndexArray, IndexArray, list[str]]:
    """Return the defaults, the survivors and the names of the probabilities."""
    is_flat, (defaults, obligors) = (
        np.ndim(defaults) < 2,
        aligned_tables(defaults=defaults, obligors=obligors),
    )
    (failed, table), sizes = (
        _whole_numbers("defaults", defaults),
        _whole_numbers("obligors", obligors)[0],
    )
    if sizes.shape != failed.shape and np.ndim(obligors):
        raise ValueError(
            f"obligors must have the shape of defaults, {np.shape(defaults)}, "
            f"got {np.shape(obligors)}"
        )
    sizes, titles = (
        np.broadcast_to(sizes, failed.shape),
        list(getattr(table, "columns", range(failed.shape[1]))),
    )
    refuse("defaults", table, failed, failed > sizes, "is more than the obligors")
    if (is_empty := sizes.sum(axis=0) == 0).any():
        raise ValueError(
            f"obligors, column {titles[is_empty.argmax()]!r}: the class has none; drop it"
        )
    if not 0 < failed.sum() < sizes.sum():
        raise ValueError("no name defaults, or every name does, so the counts show no dependence")
    kept = sizes.any(axis=1)
    if kept.sum() < 2:
        raise ValueError(
            "dependence shows in how the counts vary, so it needs at least two periods"
        )
    names = ["probability"] if is_flat else [f"probability[{title}]" for title in titles]
    return failed[kept], (sizes - failed)[kept], names


class _Counts:
    """The values are those of the dependence, and then each class's probability."""

    def __init__(
        self, name: str, dependence: Dependence, defaults: IndexArray, survivors: IndexArray
    ) -> None:
        self._plain, self._is_flipped = name.removeprefix("survival-"), name.startswith("survival-")
        self._dependence, self._sides = dependence, (defaults, survivors)
        self._models = lru_cache(2)(self._model)
        self.ways = _count_laws.log_ways(defaults, survivors)
        if self._plain == "semilinear":
            raise ValueError(
                "counts are fitted by Gaussian, t, Archimedean, Dirichlet and Lévy families"
            )
        hit, names = (
            self._sides[self._is_flipped].sum(axis=1).max(),
            (defaults + survivors).sum(axis=1).max(),
        )
        is_chain = self._plain in LEVY_FAMILIES[1:] and defaults.shape[1] > 1
        if is_chain and (hit > _count_laws.MOST_DEFAULTS or names > _count_laws.MOST_NAMES):
            raise ValueError(
                f"with several classes, {name} serves {_count_laws.MOST_NAMES:,} obligors and "
                f"{_count_laws.MOST_DEFAULTS:,} {'survivors' if self._is_flipped else 'defaults'} "
                f"in a period, got {names:,} and {hit:,}; fit one class at a time"
            )

    def _model(self, key: bytes) -> Any:
        """Return the model of the names of a period, without any flip."""
        assert self._dependence.of_size is not None
        size = (
            int(min(np.add(*self._sides).sum(axis=1).max(), 1e6)) if self._plain == "frank" else 2
        )
        model = self._dependence.of_size(np.frombuffer(key))(max(size, 2))
        return model._on_margins.source

    def periods(self, values: FloatArray) -> FloatArray:
        count, sides = len(self._dependence.family.ranges), self._sides
        with np.errstate(divide="ignore"):
            cum_hazards = -np.log1p(-values[count:])
        model = self._models(values[:count].tobytes())
        if self._plain in ("gaussian", "t"):
            correlation, df = model.correlation[0, 1], getattr(model, "df", math.inf)
            return _count_laws.elliptical(correlation, df, model._quantiles(cum_hazards), *sides)
        if self._plain == "dirichlet":
            return _count_laws.under_dirichlet(model.concentration, cum_hazards, *sides)
        if self._is_flipped:
            cum_hazards, sides = mirrored(cum_hazards), sides[::-1]
        if not count or not values[0]:
            rates, own = np.full(len(cum_hazards), -np.inf), cum_hazards
            return _count_laws.under_frailty(certain(0.0), rates, own, *sides)
        if self._plain in LEVY_FAMILIES:
            return _count_laws.under_subordinator(model.psi, cum_hazards, *sides)
        # An Archimedean frailty hits the names that survive.
        rates = model._log_rates(cum_hazards)
        return _count_laws.under_frailty(
            model._frailty_law, rates, np.zeros(len(rates)), *sides[::-1]
        )

    def __call__(self, values: FloatArray) -> float:
        try:
            return float(
                np.nan_to_num(self.periods(values) + self.ways, nan=_IMPOSSIBLE)
                .clip(_IMPOSSIBLE)
                .sum()
            )
        except ValueError:
            # A bound may lie outside the models' own range.
            return 2 * _IMPOSSIBLE * len(self.ways)


def fit_counts(
    family: str, defaults: Any, obligors: Any, *, drift: float = 0.0, df: float | str = 4.0
) -> Fit:
    r"""Fit Kendall's tau, and a default probability for each class, to numbers of defaults.

    Periods are independent. Within a period the family's copula joins the names of all classes, so
    that their numbers of defaults rise and fall together.

    Parameters
    ----------
    family : str
        ``"gaussian"``, ``"t"``, ``"dirichlet"``, or an Archimedean or Lévy family of
        `mocopula.from_kendall_tau`.
    defaults : array_like or data frame of shape (periods,) or (periods, classes)
        The number of defaults in each period and class. A class may be a rating.
    obligors : int, array_like or data frame
        The number of names at the start of each period, in the shape of `defaults`, or one number
        for all.
    drift : float, default 0.0
        For the Lévy frailties only: the share of each name's hazard rate that comes from the
        subordinator's drift, from 0 to below 1. It cannot be fitted.
    df : float or "fit", default 4.0
        For ``"t"`` only: the degrees of freedom. ``"fit"`` estimates them.

    Returns
    -------
    Fit
        The estimates of ``tau``, from 0 to 0.95, and of the default ``probability`` for one period.
        With classes, each has its own, as in ``"probability[BB]"``. The fit's ``model`` is the
        family's copula for two names, and `Fit.model_for` gives other sizes.

    Raises
    ------
    ValueError
        If the entries are not counts, if there are fewer than two periods, or if no name or every
        name defaults.

    Warns
    -----
    RuntimeWarning
        If the search did not converge.

    See Also
    --------
    fit, fit_copula, mocopula.credit.sector_model

    Notes
    -----
    This is maximum likelihood for a Bernoulli mixture model [1]_. If :math:`k_c` of the :math:`n_c`
    names of class :math:`c` default, each with the probability :math:`p_c(Z)` given the common
    factor :math:`Z`, the period has the likelihood

    .. math:: E \prod_c \binom{n_c}{k_c} p_c(Z)^{k_c} (1 - p_c(Z))^{n_c - k_c}.

    The reported log-likelihood includes the binomial coefficients. Under a Lévy family with several
    classes, a period may have at most 20,000 obligors and 1,000 defaults.

    The fitted tau can be passed to `mocopula.from_kendall_tau`, and for the Gaussian, t and Lévy
    families to `mocopula.credit.sector_model`. Both give the t copula 4 degrees of freedom, whereas
    `Fit.model_for` keeps those of the fit.

    References
    ----------
    .. [1] A. J. McNeil, R. Frey and P. Embrechts, *Quantitative Risk Management: Concepts,
           Techniques and Tools*, Princeton University Press, 2005.

    Examples
    --------
    >>> import mocopula as mc
    >>> fit = mc.inference.fit_counts("gaussian", [3, 12, 5, 1, 22, 7, 4, 9], 400)
    >>> print(f"{fit.derived['correlation']:.3f} {fit.parameters['probability']:.4f}")
    0.076 0.0197
    """
    df, (failed, survived, names) = (
        check_df(check_family(family), df),
        _check_counts(defaults, obligors),
    )
    if isinstance(drift, str):
        raise ValueError(f"counts cannot fit the drift, so it must be a number, got {drift!r}")
    dependence = copulas(family, 2, drift, df, signed=False)
    counts, own = _Counts(family, dependence, failed, survived), dict(dependence.family.ranges)
    shares = ((failed.sum(axis=0) + 0.1) / ((failed + survived).sum(axis=0) + 0.2)).tolist()
    limits = {key: (each.low, each.high) for key, each in own.items()} | dict.fromkeys(
        names, (0.0, 1.0)
    )
    if own:
        high, rest = min(own["tau"].high, _HIGHEST_TAU), [*dependence.family.table[2, 1:], *shares]
        first = max(
            (tau for tau in _FIRST_TAUS if tau < high),
            key=lambda tau: counts(np.array([tau, *rest])),
        )
        own["tau"] = Range(0, high, first)

    def shown(values: FloatArray) -> FloatArray:
        return np.append(values, [function(values) for function, *_ in dependence.derived.values()])

    ranges = own | {name: Range(0, 1, share) for name, share in zip(names, shares, strict=True)}
    found = maximise(Family(family, ranges, Family, shown), counts, failed.size)
    if (periods := counts.periods(found.values) + counts.ways).min() == -np.inf:
        raise ValueError(
            f"defaults, row {periods.argmin()}: these counts are impossible under {family}"
        )
    assert dependence.of_size is not None
    of_size = dependence.of_size(found.values[: len(own)])
    predictor = Predictor("copula", of_size(2), of_size)
    result = make_fit(
        family,
        "count likelihood",
        predictor,
        limits,
        dependence.derived,
        found,
        float(periods.sum()),
    )
    total = (failed + survived).sum()
    data = f"{len(failed):,} periods, {total:,} obligors, {failed.sum():,} defaults"
    return warn_unless_converged(result._with(size=len(failed), data=data))
