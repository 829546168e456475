"""The result of a fit."""

import copy
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.text import Report, Rows
from mocopula.core import DependenceModel, _checks
from mocopula.inference._dependence import derived_at
from mocopula.inference._prediction import Predictor
from mocopula.inference._search import Maximum, Profile

Limits = tuple[float, float]


def _digits(value: float, error: float) -> str:
    # Four digits would show a tau of 0.99996 as 1.
    return f"{value:.7g}" if 0.999 < abs(value) < 1 and not error > 1e-4 else f"{value:.4g}"


def _interval(value: float, margin: float, low: float, high: float) -> Limits:
    """Return a normal interval on the scale that stretches the range over the real line."""
    if not (margin < math.inf and low < value < high):
        return low, high
    steps, below, above = np.array([-margin, margin]), value - low, high - value
    with np.errstate(over="ignore"):
        if math.isfinite(high - low):
            width = high - low
            ends = low + width * expit(logit(below / width) + steps * width / below / above)
        elif math.isfinite(low) or math.isfinite(high):
            gap = min(below, -above, key=abs)
            ends = value + gap * np.expm1(steps / gap)
        else:
            ends = value + steps
    return max(float(ends[0]), low), min(float(ends[1]), high)


def _up_to_ends(value: float, margin: float, low: float, high: float) -> Limits:
    """Return the interval in a range whose ends may be the truth.

    Next to an end, the stretched scale would never reach that end, and overshoot on the other side.
    """
    below, above = _interval(value, margin, low, high)
    return (
        low if value - margin <= low else max(below, value - 1.5 * margin),
        high if value + margin >= high else min(above, value + 1.5 * margin),
    )


def _from_end(value: float, score: float, profile: Profile | None, limits: Limits) -> Limits:
    """Return the interval of an estimate at an end, as far as its likelihood has fallen."""
    far = max(limits, key=lambda end: abs(end - value))
    if profile is not None and len(profile[0]):
        scores, values = np.append(0, profile[0]), np.append(value, profile[1])
        far = float(np.interp(score, scores, values, right=limits[int(values[-1] > value)]))
    return min(value, far), max(value, far)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Report):
    """A fitted model with its estimates, from `fit`, `fit_copula` or `fit_counts`.

    It prints as a table of the estimates, their standard errors and 95 % confidence intervals. For
    a covariate the table adds the hazard ratio and a p-value.

    Parameters
    ----------
    family : str
        The name of the family that was fitted.
    method : str
        The method of estimation, such as ``"likelihood"`` or ``"kendall"``. `fit` gives
        ``"likelihood"``, or ``"grid likelihood"`` for rounded times. `fit_counts` gives
        ``"count likelihood"``. `fit_copula` gives ``"pseudo-likelihood"``,
        ``"pairwise pseudo-likelihood"`` or ``"kendall"``.
    model : DependenceModel
        The fitted model, with all covariates at 0. For clusters it has as many names as the largest
        cluster. `model_for` gives other sizes and covariates.
    parameters : dict
        The estimates by name, with rates per unit of the data's time. The key of a shock's rate is
        its tuple of columns, or its size in the exchangeable family.
    standard_errors : dict
        The standard error of each estimate, with the keys of `parameters`. It is NaN for an
        estimate on the boundary, where none is valid, and infinite if the data do not determine the
        parameter.
    on_boundary : tuple
        The keys of the parameters whose estimates are at an end of their range.
    log_likelihood : float or None
        The log-likelihood of the fit, or None for ranks under a copula without a density.
    converged : bool, default True
        Whether the search ended at a maximum.

    See Also
    --------
    fit, fit_copula, fit_counts, compare

    Examples
    --------
    >>> import mocopula as mc
    >>> fit = mc.inference.fit("marshall-olkin", *mc.datasets.retinopathy())
    >>> list(fit.parameters), fit.converged
    ([(0,), (1,), (0, 1)], True)
    >>> print(f"{fit.log_likelihood:.2f} {fit.aic:.2f} {fit.model.kendall_tau():.3f}")
    -831.69 1669.37 0.057
    """

    family: str
    """The name of the family that was fitted."""
    method: str
    """The method of estimation, such as ``"likelihood"`` or ``"kendall"``."""
    model: DependenceModel
    """The fitted model, with all covariates at 0."""
    parameters: dict[Any, float]
    """The estimates by name, with rates per unit of the data's time."""
    standard_errors: dict[Any, float]
    """The standard error of each estimate, with the keys of `parameters`."""
    on_boundary: tuple[Any, ...]
    """The keys of the parameters whose estimates are at an end of their range."""
    log_likelihood: float | None
    """The log-likelihood of the fit, or None for ranks under a copula without a density."""
    converged: bool = True
    """Whether the search ended at a maximum."""

    # A pickle of version 1 has only the first two of these, so all need a default in the class.

    #: Lines to print under the table.
    _notes: tuple[str, ...] = field(default=(), init=False)
    #: What a parameter counts for in the AIC.
    _penalty: float = field(default=1.0, init=False)
    #: The number of rows or clusters, and a line on the data.
    _size: int | None = field(default=None, init=False)
    _data: str = field(default="", init=False)
    _covariance: Any = field(default=None, init=False)
    #: By name, the value and the error of each derived figure.
    _derived: Any = field(default=None, init=False)
    #: By name, the range of each parameter, and the `Profile` of those at an end.
    _limits: Any = field(default=None, init=False)
    _profiles: Any = field(default=None, init=False)
    _coefficients: tuple[str, ...] = field(default=(), init=False)
    #: Whether the family's dependence shows as ties.
    _needs_ties: bool = field(default=False, init=False)
    _predictor: Predictor | None = field(default=None, init=False)

    def _with(self, *notes: str, **fields: Any) -> Self:
        """Return a copy with further notes, and with private fields by their bare names."""
        other = copy.copy(self)
        vars(other).update({f"_{name}": value for name, value in fields.items()})
        vars(other)["_notes"] = self._notes + notes
        return other

    def _criterion(self, weight: float) -> float | None:
        if self.log_likelihood is None:
            return None
        return weight * self._penalty * len(self.parameters) - 2 * self.log_likelihood

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion, or None if there is no likelihood.

        It is twice the number of parameters minus twice the log-likelihood, and lower is better. A
        pairwise likelihood uses each observation several times, so it counts an effective number of
        parameters.
        """
        return self._criterion(2)

    @property
    def bic(self) -> float | None:
        """The Bayesian information criterion, or None if there is no likelihood.

        It is like `aic`, but each parameter counts log(n) in place of 2, where n is the number of
        rows, clusters or periods.
        """
        return None if self._size is None else self._criterion(math.log(self._size))

    @property
    def derived(self) -> dict[str, float]:
        """The figures that follow from tau, such as a frailty's variance, by name.

        They do not count as parameters in `aic` or `bic`.
        """
        return {name: value for name, (value, _) in (self._derived or {}).items()}

    @property
    def covariance(self) -> FloatArray:
        """The covariance matrix of the k estimates, with shape ``(k, k)``.

        Rows and columns are in the order of `parameters`. An entry that is not known is NaN.
        """
        if self._covariance is not None:
            return np.array(self._covariance)
        size = len(self.parameters)
        _checks.check_memory(f"a covariance of {size} parameters", size**2, "use standard_errors")
        matrix = np.full((size, size), np.nan)
        np.fill_diagonal(matrix, np.square(list(self.standard_errors.values())))
        return matrix

    def confidence_intervals(
        self, level: float = 0.95, *, derived: bool = False
    ) -> dict[Any, Limits]:
        """Return a confidence interval for each parameter, within that parameter's range.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.
        derived : bool, default False
            If true, return the intervals of the figures in `Fit.derived` instead. Their ends follow
            from those of tau's interval.

        Returns
        -------
        dict
            A mapping from each parameter's key to the pair ``(low, high)``.

        See Also
        --------
        standard_errors, covariance

        Notes
        -----
        The intervals use the normal approximation on the logarithm of a positive parameter, and on
        the log odds of a bounded one. An interval includes an end of a bounded range if the plain
        normal interval would reach it. For an estimate on the boundary, the interval runs from
        there as far as the likelihood allows.

        Examples
        --------
        >>> import mocopula as mc
        >>> fit = mc.inference.fit("marshall-olkin", *mc.datasets.retinopathy())
        >>> low, high = fit.confidence_intervals()[0, 1]
        >>> print(f"{low:.4f} to {high:.4f}")
        0.0006 to 0.0027
        """
        score = float(ndtri((1 + _checks.check_number("level", level, 0, 1)) / 2))
        intervals = {}
        for name, (value, error) in self._figures(False).items():
            limits = (self._limits or {}).get(name) or _usual_limits(name, value)
            if math.isnan(error):
                intervals[name] = _from_end(value, score, (self._profiles or {}).get(name), limits)
            else:
                is_closed = math.isfinite(limits[1] - limits[0])
                intervals[name] = (_up_to_ends if is_closed else _interval)(
                    value, score * error, *limits
                )
        if derived and self._derived:
            low, high = sorted(derived_at(self.family, tau) for tau in intervals["tau"])
            return dict.fromkeys(self._derived, (low, high))
        return {} if derived else intervals

    def _figures(self, derived: bool) -> dict[Any, tuple[float, float]]:
        if derived:
            return dict(self._derived or {})
        return {
            name: (value, self.standard_errors[name]) for name, value in self.parameters.items()
        }

    def model_for(self, covariates: Any = None, dim: int | None = None) -> DependenceModel:
        """Return the fitted model for new subjects, with given covariates or number of names.

        Parameters
        ----------
        covariates : mapping, data frame or array_like, optional
            Either one value of each covariate for all names, with shape ``(p,)``, or a row for each
            name, with shape ``(dim, p)``. Give categories by the labels that the fit was given. By
            default every number is 0, and every category is the reference one.
        dim : int, optional
            The number of names. It can differ from that of `model` only if all names share one
            baseline. By default it is the number of rows of `covariates` if there are several, and
            otherwise that of `model`.

        Returns
        -------
        DependenceModel
            The model of these subjects, at the estimated parameters and in the data's unit of time.
            After `fit_copula` or `fit_counts` it is a copula.

        Raises
        ------
        ValueError
            If the fit has no such covariates, does not extend to `dim` names, or has no estimates.

        See Also
        --------
        model, fit

        Examples
        --------
        >>> import mocopula as mc
        >>> fit = mc.inference.fit("gamma", *mc.datasets.retinopathy())
        >>> fit.model.dim, fit.model_for(dim=5).dim
        (2, 5)
        """
        self._require_estimates()
        return (self._predictor or Predictor("clock", self.model)).model_for(covariates, dim)

    @property
    def _is_ruled_out(self) -> bool:
        return (
            self.log_likelihood == -math.inf and np.isnan([*self.parameters.values()]).all().item()
        )

    def _require_estimates(self) -> None:
        if self._is_ruled_out:
            raise ValueError(" ".join(["this fit has no estimates.", *self._notes]))

    def _row(self, name: Any, value: float, error: float, ends: Limits) -> list[str]:
        remark = "on the boundary" if math.isnan(error) else f"{error:.2g}"
        row = [
            str(name),
            _digits(value, error),
            remark,
            " to ".join(_digits(end, error) for end in ends),
        ]
        if name in self._coefficients:
            return [
                *row,
                f"{math.exp(min(value, 700)):.4g}",
                f"{2 * ndtr(-abs(value) / error):.2g}",
            ]
        return row + ["", ""] * bool(self._coefficients)

    def _parts(self) -> list[str | Rows]:
        if self._is_ruled_out:
            return list(self._notes)
        title = f"{self.family}, by {self.method}{'' if self.converged else ' (did not converge)'}"
        if self.log_likelihood is not None:
            title += f": log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f}"
            title += "" if self.bic is None else f", BIC {self.bic:.3f}"
        header = ["parameter", "estimate", "standard error", "95 % interval"]
        own, derived = (
            [
                self._row(name, *figure, ends)
                for (name, figure), ends in zip(
                    self._figures(kind).items(),
                    self.confidence_intervals(derived=kind).values(),
                    strict=True,
                )
            ]
            for kind in (False, True)
        )
        header += ["hazard ratio", "p-value"] * bool(self._coefficients)
        # Derived figures stand beside tau, which is the first parameter.
        rows = [header, *own[:1], *([f"({name})", *cells] for name, *cells in derived), *own[1:]]
        shown = rows if len(rows) <= 40 else [*rows[:30], ["..."] * len(header), *rows[-5:]]
        return [title, shown, *[self._data] * bool(self._data), *self._notes]


def _usual_limits(name: Any, value: float) -> Limits:
    """Return the range of a parameter of a fit that was stored without its ranges."""
    if name in ("tau", "drift"):
        return -1.0 * (value < 0), 1.0
    return (0.0 if value >= 0 else -math.inf), math.inf


def make_fit(
    family: str,
    method: str,
    predictor: Predictor,
    limits: dict[Any, Limits],
    derived: dict[str, Any],
    estimate: Maximum,
    log_likelihood: float | None,
) -> Fit:
    """Return a fit from the figures of a search. `derived` has each function and its range."""
    names, count = [*limits, *derived], len(limits)
    is_end = np.append(estimate.on_boundary, np.repeat(estimate.on_boundary[:1], len(derived)))
    covariance = np.where(is_end | is_end[:, None], np.nan, estimate.covariance)
    values, errors = estimate.shown.tolist(), np.sqrt(np.diag(covariance)).tolist()
    profiles = {
        names[index]: (scores, rows[:, index] if rows.ndim > 1 else rows)
        for index, (scores, rows) in estimate.profiles.items()
    }
    return Fit(
        family,
        method,
        predictor.model_for(None, None),
        dict(zip(limits, values, strict=False)),
        dict(zip(limits, errors, strict=False)),
        tuple(name for name, is_on in zip(limits, estimate.on_boundary, strict=True) if is_on),
        log_likelihood,
        estimate.converged,
    )._with(
        covariance=covariance[:count, :count],
        derived=dict(zip(derived, zip(values[count:], errors[count:], strict=True), strict=True)),
        limits=limits,
        profiles=profiles,
        predictor=predictor,
    )


def warn_unless_converged(found: Fit) -> Fit:
    if not found.converged:
        why = " ".join(found._notes) or "Its estimates may not be at the maximum."
        _checks.warn(f"the fit of {found.family} did not converge. {why}")
    return found
