"""Ranking families."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

from mocopula._tables.text import Report, Rows
from mocopula.families import FAMILIES, LEVY_FAMILIES
from mocopula.inference._copulas import fit_ranks, has_density
from mocopula.inference._data import check_no_censoring_or_grid, check_paths, check_ranks
from mocopula.inference._fit import Fitter
from mocopula.inference._missed_dependence import warn_of_missed_dependence
from mocopula.inference._result import Fit

_TEST_EACH = "test each with goodness_of_fit"
_TIES_DECIDE = (
    "the data's ties rule out the second, unless rounding made them: then pass resolution="
)


class Comparison(Report, tuple[Fit, ...]):
    """The fits of `compare`, from the lowest AIC up. It prints as a table."""

    def _parts(self) -> list[str | Rows]:
        rows = [["family", "parameters", "log-likelihood", "AIC", "above the best"]]
        best = self[0].aic
        for fit in self:
            assert fit.aic is not None
            assert best is not None
            figures = (f"{x:.2f}" for x in (fit.log_likelihood, fit.aic, fit.aic - best))
            rows.append([fit.family, str(len(fit.parameters)), *figures])
        is_pairwise = any(fit.method.startswith("pairwise") for fit in self)
        return [rows, *["The likelihoods are products over pairs of columns."] * is_pairwise]


def is_copula(family: Any) -> bool:
    """Tell whether a family is fitted to ranks."""
    is_named = isinstance(family, str) and family.removeprefix("survival-") in FAMILIES
    return is_named and family not in LEVY_FAMILIES


def _refuse(first: tuple[Any, str], second: tuple[Any, str], advice: str) -> ValueError:
    names = (f"{getattr(family, '__name__', family)} {kind}" for family, kind in (first, second))
    return ValueError(
        f"{' and '.join(names)}, so their likelihoods rest on different reference measures and "
        f"cannot be compared; {advice}"
    )


def compare(
    families: Iterable[Any],
    times: Any,
    observed: Any = None,
    *,
    drift: float | str = 0.0,
    resolution: float | None = None,
    rounding: str = "up",
) -> Comparison:
    """Fit several families to the same data, and rank them by AIC.

    They must all have ties, or all have none, or all be copulas with a density. With a
    `resolution` the likelihoods are probabilities, and families with and without ties may mix.
    A family under which some row is impossible raises an error that names the row. Copulas
    on more than two columns with repeated values are ranked by a pairwise likelihood.

    Parameters
    ----------
    families : list
        Each is a family of `fit`, a pair of that and a dictionary of its keywords, or a copula of
        `fit_copula`.
    times, observed, drift, resolution, rounding
        As in `fit`.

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
    fitters = [Fitter(family, **({"drift": drift} | keywords)) for family, keywords in pairs]
    if copulas := [family for family, _ in pairs if is_copula(family)]:
        ranks = check_ranks(times)
        check_no_censoring_or_grid(copulas[0], observed, resolution)
        for family, _ in pairs:
            if family not in (*copulas, "independent"):
                raise _refuse((copulas[0], "is fitted to ranks"), (family, "to times"), _TEST_EACH)
            if not has_density(family):
                raise ValueError(
                    f"{family} has no density, so its ranks have no likelihood to compare"
                )
        fits = [fit_ranks(family, ranks) for family, _ in pairs]
    else:
        paths = check_paths(times, observed, resolution, rounding)
        have_ties = [fitter.has_ties(paths) for fitter in fitters]
        kinds = {has: fitter.family for has, fitter in zip(have_ties, fitters, strict=True)}
        if len(kinds) > 1 and resolution is None:
            advice = _TIES_DECIDE if paths.tied_share else _TEST_EACH
            raise _refuse((kinds[True], "has ties"), (kinds[False], "has none"), advice)
        fits = [fitter(paths) for fitter in fitters]
        warn_of_missed_dependence([fit.family for fit in compress(fits, have_ties)], paths)
    return Comparison(sorted(fits, key=lambda fit: fit.aic or 0.0))
