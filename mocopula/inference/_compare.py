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
    """The fits of `compare`, from the lowest AIC up. It prints as a table."""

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
    """Fit several families to the same data, and rank them by AIC.

    Families with ties and families without may mix only if no row has a tie, or with `resolution`,
    under which the likelihoods are probabilities. A family under which some row is impossible comes
    last, with a log-likelihood of ``-inf`` and no estimates.

    Parameters
    ----------
    families : list
        Each is a family of `fit`, or a pair of that and a dictionary of its own keywords, such as
        ``shocks`` or ``bounds``.
    times, observed, drift, resolution, rounding, covariates, clusters, entry, df
        As in `fit`.
    margins : str, SciPy family or list, optional
        As in `fit`. Without it, copulas are fitted to ranks as in `fit_copula`, whose keywords they
        take, and other families have exponential margins. On more than two columns with repeated
        values, the likelihood of ranks is a pairwise one.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import mocopula as mc
    >>> data = mc.datasets.retinopathy()
    >>> mc.inference.compare(["exchangeable", "marshall-olkin"], *data)[0].family
    'marshall-olkin'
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
