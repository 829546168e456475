"""Maximum likelihood from the paths of failures."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from mocopula._engines.parametric import Family, Range, check_no_bounds, user_family
from mocopula._numerics.arrays import FloatArray
from mocopula.core import DependenceModel, _checks
from mocopula.core._paths import Paths, Shocks
from mocopula.families import LEVY_FAMILIES, check_family, tau_family
from mocopula.frailty import LevyFrailty
from mocopula.inference._data import check_paths
from mocopula.inference._missed_dependence import warn_of_missed_dependence
from mocopula.inference._result import Fit
from mocopula.inference._search import Maximum, maximise
from mocopula.inference._shock_rates import best_grid_rates, best_rates, best_size_rates
from mocopula.markov import LoopingDefault
from mocopula.markov._likelihood import MOST_STATES_ON_GRID
from mocopula.shock import ExchangeableMarshallOlkin, MarshallOlkin
from mocopula.shock._listed.grid_likelihood import grid_likelihood

OWN_FAMILIES = ("marshall-olkin", "exchangeable", "freund")
_MOST_FOR_ALL_SUBSETS = 10
_MOST_SHOCKS = 5000
_MOST_SIZES = 500
_MOST_SIZES_ON_GRID = 20
# Stands for the log-likelihood of an impossible row, so that a search can back away from it.
_IMPOSSIBLE = -1e5


def _rows(model: DependenceModel, paths: Paths) -> FloatArray:
    if model.dim != paths.dim:
        raise ValueError(
            f"times has {paths.dim} columns, but the family's models have {model.dim} names"
        )
    return model._on_margins.log_likelihood(paths)


def _impossible(name: str, paths: Paths, row: int, may_round: bool = True) -> ValueError:
    size = int(paths.events.sizes[paths.events.rows == row].max(initial=0))
    cause = f"has {size} names failing together, which is" if size > 1 else "is"
    may_round &= size > 1 and paths.step is None
    advice = "; if rounding made the tie, pass resolution=" * may_round
    return ValueError(f"times, row {row}: this row {cause} impossible under {name}{advice}")


def _most_sizes(paths: Paths) -> int:
    return _MOST_SIZES if paths.step is None else _MOST_SIZES_ON_GRID


def _shock_list(shocks: Any, paths: Paths) -> Shocks:
    dim = paths.dim
    if shocks is None:
        if dim > _MOST_FOR_ALL_SUBSETS:
            sizes = '"exchangeable" or ' * (dim <= _most_sizes(paths))
            raise ValueError(
                f"{dim} names have 2^{dim} - 1 subsets, and the limit is {_MOST_FOR_ALL_SUBSETS} "
                f"names; list some in shocks=, or fit {sizes}a Lévy frailty"
            )
        return tuple(s for size in range(dim) for s in combinations(range(dim), size + 1))
    if isinstance(shocks, str) or not hasattr(shocks, "__iter__"):
        raise TypeError(f"shocks must be a list of tuples of indices, got {shocks!r:.80}")
    listed = tuple(_checks.check_subset("shocks", shock, dim) for shock in shocks)
    if not 0 < len(set(filter(None, listed))) == len(listed) <= _MOST_SHOCKS:
        raise ValueError(
            f"shocks must be 1 to {_MOST_SHOCKS} distinct, non-empty subsets, got {shocks!r:.80}"
        )
    return listed


def _best_shock_rates(paths: Paths, shocks: Shocks) -> Maximum:
    if (instant := ~paths.times.any(axis=0)).any():
        raise ValueError(f"times, column {instant.argmax()}: all are 0, so it has no rate")
    causes, exposures = paths.against(shocks)
    if paths.step is None:
        unexplained = paths.events.rows[causes.sum(axis=1) == 0]
    else:
        rates = np.full(len(shocks), 1 / paths.step)
        unexplained = np.flatnonzero(grid_likelihood(paths, shocks).rows(rates) == -np.inf)
    if len(unexplained):
        raise _impossible("these shocks", paths, unexplained[0])
    if (spared := ~paths.observed.any(axis=0)).any():
        raise ValueError(f"times, column {spared.argmax()}: it has no failure, so it has no rate")
    if paths.step is None:
        return best_rates(causes, np.ones(causes.shape[0]), exposures.sum(axis=0))
    outlived = paths.times > paths.observed * paths.step * (1 + 1e-9)
    if (early := ~outlived.any(axis=0)).any():
        raise ValueError(
            f"times, column {early.argmax()}: it never outlives a step, so its rate has no bound"
        )
    return best_grid_rates(paths, shocks)


def _of_shocks(shocks: Shocks, dim: int, *rates: float) -> MarshallOlkin:
    return MarshallOlkin(dict(zip(shocks, rates, strict=True)), dim)


def _of_sizes(*rates: float) -> ExchangeableMarshallOlkin:
    return ExchangeableMarshallOlkin(np.array(rates))


def _freund(*rates: float) -> LoopingDefault:
    return LoopingDefault.freund(rates[:2], rates[2:])


def _scaled(family: Family, *values: float) -> LevyFrailty:
    unit: Any = family.build(*values[:-1])
    return LevyFrailty(values[-1] * unit.psi, unit.dim)


def _levy_family(name: str, paths: Paths, drift: Any, rate: float) -> Family:
    family = tau_family(name, paths.dim, drift, cap=1)
    ranges = family.ranges | {"scale": Range(0, np.inf, rate)}
    if "tau" in ranges:
        if paths.dim == 1:
            raise ValueError(
                f'one name shows no dependence, so {name!r} cannot be fitted; use "independent"'
            )
        # Tau is the chance that a pair fails together.
        high = ranges["tau"].high
        ranges["tau"] = Range(0, high, float(np.clip(paths.tied_share, 1e-3 * high, 0.8 * high)))
    return replace(family, ranges=ranges, build=partial(_scaled, family))


@dataclass(frozen=True)
class Fitter:
    """A family with its options, which can be fitted to any paths."""

    family: Any
    shocks: Any = None
    drift: Any = 0.0
    bounds: Any = None
    start: Any = None

    def chosen(self, paths: Paths) -> Family:
        """Return the family for these data, whose rates set its starting values."""
        name, dim = self.family, paths.dim
        if self.shocks is not None and name != "marshall-olkin":
            raise ValueError(f'shocks goes with "marshall-olkin", not with {name!r}')
        if callable(name):
            return user_family(name, self.bounds, self.start)
        check_no_bounds(check_family(name, OWN_FAMILIES), self.bounds, self.start)
        free = Range(0, np.inf, paths.observed.sum() / paths.times.sum())
        if name in LEVY_FAMILIES:
            return _levy_family(name, paths, self.drift, free.start)
        if name == "marshall-olkin":
            shocks = _shock_list(self.shocks, paths)
            return Family(name, dict.fromkeys(shocks, free), partial(_of_shocks, shocks, dim))
        if name == "exchangeable":
            if dim > (most := _most_sizes(paths)):
                raise ValueError(
                    f"free shock-size rates serve up to {most} names here, got {dim}; "
                    "fit a Lévy frailty"
                )
            return Family(name, dict.fromkeys(range(1, dim + 1), free), _of_sizes)
        if name == "freund":
            rates = "before_0", "before_1", "after_0", "after_1"
            return Family(name, dict.fromkeys(rates, free), _freund)
        advice = "use fit_copula"
        if not paths.observed.all():
            advice = (
                'fit_copula takes no censoring, so fit a Lévy frailty such as "gamma", or "freund" '
                "for two names without ties"
            )
        raise ValueError(f"{name!r} is a copula with no times of its own; {advice}")

    def has_ties(self, paths: Paths) -> bool:
        """Tell whether the family's typical model has ties."""
        family = self.chosen(paths)
        return family.model(family.table[2])._on_margins.source._may_tie

    def _serves_grid(self, paths: Paths) -> bool:
        """Tell whether `resolution` is sure to work. A function may return a chain too large."""
        return not callable(self.family) or 2**paths.dim <= MOST_STATES_ON_GRID

    def _maximum(self, family: Family, paths: Paths) -> Maximum:
        if self.family == "marshall-olkin":
            return _best_shock_rates(paths, tuple(family.ranges))
        if self.family == "exchangeable" and paths.step is None:
            return best_size_rates(paths)
        first = _rows(family.model(family.table[2]), paths)
        if paths.step is None and not self.has_ties(paths) and (first == -np.inf).any():
            raise _impossible(family.name, paths, int(first.argmin()), self._serves_grid(paths))

        impossible = min(_IMPOSSIBLE, 10 * first[first > -np.inf].min(initial=0))

        def log_likelihood(values: FloatArray) -> float:
            try:
                rows = _rows(family.model(values), paths)
            except ValueError:
                # A bound may lie outside the models' own range.
                return 2 * impossible * len(first)
            return float(np.where(rows > -np.inf, rows, impossible).sum())

        explore = callable(self.family) and self.start is None
        return maximise(family, log_likelihood, len(paths.events.rows), explore=explore)

    def __call__(self, paths: Paths) -> Fit:
        family = self.chosen(paths)
        values, errors, on_boundary, converged = self._maximum(family, paths)
        rows = _rows(model := family.model(values), paths)
        if rows.min() == -np.inf:
            raise _impossible(family.name, paths, int(rows.argmin()), self._serves_grid(paths))
        return Fit(
            family.name,
            "likelihood" if paths.step is None else "grid likelihood",
            model,
            family.named(values),
            dict(zip(family.ranges, errors.tolist(), strict=True)),
            tuple(name for name, is_on in zip(family.ranges, on_boundary, strict=True) if is_on),
            float(rows.sum()),
            converged,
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
) -> Fit:
    """Fit a family by the likelihood of the path of failures, in which ties count exactly.

    **Equal times in a row are read as one shock.** Times that were rounded to days or months hold
    false ties, which overstate the dependence: pass `resolution` for them. See :doc:`/inference`.

    Parameters
    ----------
    family : str or callable
        ``"marshall-olkin"``, ``"exchangeable"``, ``"freund"``, a Lévy frailty of
        `mocopula.from_kendall_tau`, or a function from parameters to any such model.
    times : array_like or data frame
        Shape ``(n, dim)``: the time of each failure, or of its censoring.
    observed : array_like or data frame, optional
        In the same shape: false where the name was last seen alive.
    shocks : list of tuples, optional
        For ``"marshall-olkin"``: the subsets. By default all, for up to 10 names.
    drift : float or "fit"
        For the Lévy frailties: the share of ψ(1) that is drift.
    bounds : list or mapping
        For a function: a pair ``(low, high)`` for each argument, in order or by name.
    start : list or mapping, optional
        For a function: where to begin. By default, well inside the bounds.
    resolution : float, optional
        The step to which the times were rounded. A Markov chain may then have up to 64 states.
    rounding : {"up", "nearest", "down"}
        How they were rounded. With ``"up"``, a failure is recorded at the end of its step.

    Returns
    -------
    Fit

    Warns
    -----
    RuntimeWarning
        If the times are dependent without ties, and the family's dependence shows as ties.

    Examples
    --------
    >>> import mocopula as mc
    >>> fit = mc.inference.fit("marshall-olkin", *mc.datasets.retinopathy())
    >>> print(f"{fit.parameters[0, 1]:.8f} {fit.log_likelihood:.6f}")
    0.00125355 -831.685642
    """
    paths = check_paths(times, observed, resolution, rounding)
    found = (fitter := Fitter(family, shocks, drift, bounds, start))(paths)
    warn_of_missed_dependence([found.family] * fitter.has_ties(paths), paths)
    return found
