"""Ranking families."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mocopula._tables.text import Report, Rows
from mocopula.families import check_family
from mocopula.inference._copulas import fit_ranks, has_density
from mocopula.inference._data import check_plain, check_ranks
from mocopula.inference._dependence import OWN_FAMILIES, is_copula
from mocopula.inference._fit import Fitter, RuledOutError
from mocopula.inference._missed_dependence import warn_of_missed_dependence
from mocopula.inference._result import Fit, warn_unless_converged
from mocopula.inference._sample import Sample, check_sample

_TEST_EACH = "test each with goodness_of_fit"
_TIES_DECIDE = (
    "the data's ties rule out the second, unless rounding made them: then pass resolution="
)


class Comparison(Report, tuple[Fit, ...]):
    """The fits of several families from `compare`, as a tuple ordered from the lowest AIC up.

    Each item is a `Fit`, and the best is at index 0. The comparison prints as a table of each
    family's number of parameters, log-likelihood, AIC, BIC and AIC above the best.

    Parameters
    ----------
    iterable : iterable of Fit
        The fits, ordered from the lowest AIC up.

    See Also
    --------
    compare, Fit

    Examples
    --------
    >>> import mocopula as mc
    >>> data = mc.datasets.retinopathy()
    >>> ranking = mc.inference.compare(["exchangeable", "marshall-olkin"], *data)
    >>> best = ranking[0]
    >>> print(len(ranking), best.family, f"{best.aic:.1f}")
    2 marshall-olkin 1669.4
    """

    def _parts(self) -> list[str | Rows]:
        rows = [["family", "parameters", "log-likelihood", "AIC", "BIC", "above the best"]]
        best, notes = self[0].aic or 0.0, list[str]()
        for fit in self:
            figures = fit.log_likelihood, fit.aic, fit.bic, (fit.aic or 0.0) - best
            cells = ("" if x is None else f"{x:.2f}" for x in figures)
            rows.append([fit.family, str(len(fit.parameters)), *cells])
            notes += fit._notes if fit.aic == math.inf else ()
        if any(fit.method.startswith("pairwise") for fit in self):
            notes.append("The likelihoods are products over pairs of columns.")
        return [rows, *notes]


def _refuse(first: tuple[Any, str], second: tuple[Any, str], advice: str) -> ValueError:
    names = (f"{getattr(family, '__name__', family)} {kind}" for family, kind in (first, second))
    return ValueError(
        f"{' and '.join(names)}, so their likelihoods rest on different reference measures and "
        f"cannot be compared; {advice}"
    )


def _of_ranks(pairs: list[tuple[Any, dict[str, Any]]], data: Any) -> list[Fit]:
    ranks, first = check_ranks(data), next(family for family, _ in pairs if is_copula(family))
    for family, _ in pairs:
        if not is_copula(family) and family != "independent":
            advice = (
                f'pass margins="weibull" or another family to fit both to times, or {_TEST_EACH}'
            )
            raise _refuse((first, "is fitted to ranks"), (family, "to times"), advice)
        if not has_density(family):
            raise ValueError(f"{family} has no density, so its ranks have no likelihood to compare")
    labels = list(getattr(data, "columns", range(ranks.dim)))
    fits = [fit_ranks(family, ranks, labels=labels, **keywords) for family, keywords in pairs]
    if len({fit.method.startswith("pairwise") for fit in fits if fit.parameters}) > 1 and any(
        keywords for _, keywords in pairs
    ):
        raise ValueError(
            "with so many repeated values, one tau is fitted pair by pair and a structure is not, "
            "so their likelihoods cannot be compared"
        )
    return fits


def _or_ruled_out(fitter: Fitter, sample: Sample) -> Fit:
    try:
        return warn_unless_converged(fitter(sample))
    except RuledOutError as error:
        likelihood = fitter.likelihood(sample)
        unknown, family = dict.fromkeys(likelihood.limits, math.nan), likelihood.dependence.family
        method = "likelihood" if sample.step is None else "grid likelihood"
        found = Fit(
            likelihood.name, method, family.model(family.table[2]), unknown, unknown, (), -math.inf
        )
        return found._with(f"The data rule out {likelihood.name}: {error}.", size=sample.size)


def _of_times(fitters: list[Fitter], sample: Sample) -> list[Fit]:
    others = [each.likelihood(sample) for each in fitters if each.choice.family != "independent"]
    kinds = {each.has_ties: each.name for each in others}
    if len(kinds) > 1 and sample.step is None and sample.has_ties:
        raise _refuse((kinds[True], "has ties"), (kinds[False], "has none"), _TIES_DECIDE)
    # Independence is the limit of the other families, with their margins and their ties.
    has_own_margins = any(each.dependence.kind != "clock" for each in others)
    as_copula = has_own_margins if True in kinds or has_own_margins else None
    if True in kinds and sample.step is None and sample.has_ties:
        as_copula = False
    fits = [_or_ruled_out(replace(fitter, as_copula=as_copula), sample) for fitter in fitters]
    if all(fit.aic == math.inf for fit in fits):
        raise ValueError(" ".join(fit._notes[0] for fit in fits))
    # A family without ties, if there is one, shows the dependence that the others miss.
    warn_of_missed_dependence(fits * (False not in kinds), sample)
    return fits


def compare(
    families: Iterable[Any],
    times: Any,
    observed: Any = None,
    *,
    drift: float | str = 0.0,
    resolution: float | None = None,
    rounding: str = "up",
    margins: Any = None,
    covariates: Any = None,
    clusters: Any = None,
    entry: Any = None,
    df: float | str = 4.0,
) -> Comparison:
    r"""Fit several families to the same data, and rank them by Akaike's information criterion.

    Parameters
    ----------
    families : list
        The families. Each is a name or a function that `fit` takes, or a pair of that and a
        dictionary of its own keywords, such as ``("marshall-olkin", {"shocks": shocks})``.
    times : array_like or data frame
        The time of each failure, or of its censoring, in any one unit. The shape is ``(n, dim)``,
        with a row for each group of names, or ``(n,)`` with `clusters`.
    observed : array_like or data frame of bool, optional
        True where the failure was observed, and False where the time is right-censored, in the
        shape of `times`. By default every failure was observed.
    drift : float or "fit", default 0.0
        For the Lévy frailties only: the share of each name's hazard rate that comes from the
        subordinator's drift, from 0 to below 1. ``"fit"`` estimates it.
    resolution : float, optional
        The step to which the times were rounded, in their unit. Each failure is then known only to
        lie within its step. :doc:`/inference` lists the sizes that each family then allows.
    rounding : {"up", "nearest", "down"}, default "up"
        How the times were rounded to `resolution`. With ``"up"``, a failure is recorded at the end
        of its step.
    margins : str, SciPy family or list of these, optional
        The family of the margins, such as ``"weibull"``; `fit` lists the choices. By default,
        copulas are fitted to the ranks of complete data and take the keywords of `fit_copula`,
        while other families get exponential margins.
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
    Comparison
        A tuple with a `Fit` for each family, from the lowest AIC up. A family under which some row
        is impossible comes last, with a log-likelihood of ``-inf`` and no estimates.

    Raises
    ------
    ValueError
        If the families' likelihoods cannot be compared (see Notes), or if the data rule out every
        family.

    Warns
    -----
    RuntimeWarning
        If a search did not converge, or if the times are dependent but have next to no ties, while
        every family can show dependence only through ties.

    See Also
    --------
    fit, fit_copula
    goodness_of_fit : Test whether a family fits at all.

    Notes
    -----
    For :math:`k` parameters and the maximal likelihood :math:`L`, the AIC is :math:`2k - 2 \log L`.

    Families that allow ties and families that do not have densities with respect to different
    measures. They can be compared only if no row has a tie, or with `resolution`, under which all
    likelihoods are probabilities. Nor can a copula that is fitted to ranks be compared with a
    family that is fitted to times: pass `margins` to fit both to the times.

    For more than two columns with repeated values, the likelihood of the ranks is a product over
    pairs of columns.

    Examples
    --------
    >>> import mocopula as mc
    >>> times, observed = mc.datasets.retinopathy()
    >>> ranking = mc.inference.compare(["exchangeable", "marshall-olkin"], times, observed)
    >>> [each.family for each in ranking]
    ['marshall-olkin', 'exchangeable']
    """
    if (
        isinstance(families, str)
        or not isinstance(families, Iterable)
        or not (listed := list(families))
    ):
        raise TypeError(f"families must be a non-empty list, got {families!r:.80}")
    pairs = [each if isinstance(each, tuple) else (each, {}) for each in listed]
    for family, _ in pairs:
        if not callable(family):
            check_family(family, OWN_FAMILIES)
    if df != 4:
        if not any(family in ("t", "survival-t") for family, _ in pairs):
            raise ValueError('df goes with the family "t", which is not among these')
        pairs = [
            (name, {"df": df} | own if name in ("t", "survival-t") else own) for name, own in pairs
        ]
    ranked = [
        family for family, own in pairs if is_copula(family) and own.get("margins", margins) is None
    ]
    if ranked:
        check_plain(ranked[0], observed, resolution, covariates, clusters, entry)
        fits = _of_ranks(pairs, times)
    else:
        shared = {"drift": drift, "margins": margins}
        fitters = [Fitter.of(family, **shared | keywords) for family, keywords in pairs]
        sample = check_sample(times, observed, resolution, rounding, covariates, clusters, entry)
        fits = _of_times(fitters, sample)
    return Comparison(sorted(fits, key=lambda fit: fit.aic or 0.0))
