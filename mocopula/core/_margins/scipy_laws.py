"""One interface to SciPy's frozen and new-style distributions, around their quirks."""

import copy
import math
import threading
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.inversion import first_reaching
from mocopula._numerics.work import spend
from mocopula.core._frozen import describe

_NEW_NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}
# Beyond these cumulative hazards, many of SciPy's quantiles are infinite, NaN or plainly wrong.
_TRUSTED = 1e-9, 20.0
MOST_ATOMS = 1 << 20
#: So many quantiles of a discrete law are worth no table.
_FEW = 50
#: Warning filters belong to the process, so one thread at a time may change them.
_FILTERS = threading.RLock()


def is_distribution(candidate: Any) -> bool:
    """Tell whether this is a SciPy distribution of either style."""
    return hasattr(candidate, "support") and hasattr(candidate, "cdf")


def _is_new_style(distribution: Any) -> bool:
    return hasattr(distribution, "iccdf")


def _parts(distribution: Any) -> list[Any]:
    """Return a new-style distribution with all that it mixes or transforms."""
    inner = getattr(distribution, "components", [])
    inner = [distribution._dist] if hasattr(distribution, "_dist") else inner
    return [distribution, *(part for each in inner for part in _parts(each))]


def own_copy(distribution: Any) -> Any:
    """Return a copy of a new-style distribution, mended of what a pickle or a copy does to it.

    Both make SciPy's ``Normal`` a ``StandardNormal``, which ignores the parameters that it holds.
    """
    if not _is_new_style(distribution):
        return distribution
    twin = copy.deepcopy(distribution)
    for part in _parts(twin):
        if type(part).__name__ == "StandardNormal" and part._original_parameters:
            part.__class__ = type(part).__base__
            # It remembers the wrong class's formulas too.
            part.reset_cache()
    return twin


class Law:
    """A continuous distribution. Each tail is read from the function that is small there."""

    is_discrete = False

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self.start, self.end = map(float, distribution.support())

    def call(self, name: str, values: FloatArray) -> FloatArray:
        """Call a method by its old-style name."""
        method = _NEW_NAMES.get(name, name) if _is_new_style(self._distribution) else name
        spend(calls=10, values=10 * np.size(values))
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self._distribution, method)(values), dtype=float)

    def draw(self, n: int, rng: np.random.Generator) -> FloatArray:
        if _is_new_style(self._distribution):
            return np.asarray(self._distribution.sample(n, rng=rng), dtype=float)
        return np.asarray(self._distribution.rvs(size=n, random_state=rng), dtype=float)

    @cached_property
    def knots(self) -> FloatArray:
        """Where the density may jump: the ends, also of a mixture's parts or a histogram's bins."""
        law = self._distribution
        ends = [part.support() for part in getattr(law, "components", [law])]
        bins = np.asarray(getattr(getattr(law, "dist", law), "_hbins", []), dtype=float)
        if len(bins):
            bins = self.start + (bins - bins[0]) * ((self.end - self.start) / np.ptp(bins))
        return np.union1d(np.ravel(ends).astype(float), bins[1:-1])

    @cached_property
    def _median(self) -> float:
        return float(self.call("ppf", np.array(0.5)))

    def _read_cum_hazards(self, x: FloatArray) -> FloatArray:
        below = self.call("cdf", x)
        cum_hazards = np.array(-np.log1p(-np.clip(below, 0, 0.5)))
        if (late := below > 0.5).any():
            cum_hazards[late] = -self.call("logsf", np.asarray(x)[late])
        return cum_hazards

    def cum_hazards(self, x: FloatArray) -> FloatArray:
        """Return the cumulative hazard."""
        cum_hazards, is_late = self._read_cum_hazards(x), x > self._median
        # Far out, SciPy's formulas meet inf - inf, and its quadrature misses the mass.
        lost = ~np.where(is_late, cum_hazards > 0.5, cum_hazards < 1) & (x != self._median)
        if lost.any():
            points = np.asarray(x)[lost]
            masses = self.call("pmf" if self.is_discrete else "pdf", points)
            distances = np.abs(points - self._median)
            if (matters := (masses > 1e-10 / distances) & (distances < 1e150)).any():
                raise ValueError(
                    f"SciPy's {describe(self._distribution)} has no valid distribution function "
                    f"at {points[matters][0]:g}"
                )
            cum_hazards[lost] = np.where(is_late, np.inf, 0.0)[lost]
        return cum_hazards

    def _read_times(self, cum_hazards: FloatArray) -> FloatArray:
        x = np.empty(np.shape(cum_hazards))
        if (early := cum_hazards <= math.log(2)).any():
            x[early] = self.call("ppf", -np.expm1(-cum_hazards[early]))
        if not early.all():
            x[~early] = self._upper_quantiles(np.exp(-cum_hazards[~early]))
        return x

    def _upper_quantiles(self, tails: FloatArray) -> FloatArray:
        return self.call("isf", tails)

    def _far_times(self, cum_hazards: FloatArray) -> FloatArray:
        """Keep those of SciPy's quantiles that its distribution function confirms."""
        x = np.where(cum_hazards == 0, self.start, self.end)
        if len(rows := np.flatnonzero((cum_hazards > 0) & (cum_hazards < np.inf))):
            wanted = cum_hazards[rows]
            try:
                with _FILTERS, warnings.catch_warnings():
                    # Boost reports here that it gave up, which the check below finds too.
                    warnings.filterwarnings("ignore", "Error in function", RuntimeWarning)
                    found = np.nan_to_num(self._read_times(wanted)).clip(-1e300, 1e300)
            except (OverflowError, RuntimeError):
                found = np.zeros(len(rows))
            low, high = self.cum_hazards(found + np.outer([-1e-9, 1e-9], np.abs(found) + 1e-300))
            wrong = (low > wanted) | (high < wanted)
            found[wrong] = first_reaching(self.cum_hazards, wanted[wrong], self.start, self.end)
            x[rows] = found
        return x

    def times(self, cum_hazards: FloatArray) -> FloatArray:
        """Return the inverse of the cumulative hazard."""
        if not (far := (cum_hazards < _TRUSTED[0]) | (cum_hazards > _TRUSTED[1])).any():
            return self._read_times(cum_hazards)
        x = np.empty(np.shape(cum_hazards))
        x[far], x[~far] = self._far_times(cum_hazards[far]), self._read_times(cum_hazards[~far])
        return np.asarray(np.maximum(x, self.start))


class _Integers(Law):
    """A law on the integers whose distribution function has a formula."""

    is_discrete = True

    def _read_cum_hazards(self, x: FloatArray) -> FloatArray:
        # Between the integers, some of SciPy's laws interpolate and some give NaN.
        return super()._read_cum_hazards(np.floor(x))

    def _read_times(self, cum_hazards: FloatArray) -> FloatArray:
        if np.size(cum_hazards) <= _FEW:
            return super()._read_times(cum_hazards)
        # SciPy searches anew for each quantile, for many laws in Python.
        wanted = cum_hazards * (1 - 1e-14)
        first = float(super()._read_times(np.array([wanted.min()]))[0])
        if not math.isfinite(first):
            first = self._median
        values, table = np.zeros((2, 0))
        while len(values) < max(wanted.size, 1024) and not (table[-1:] >= wanted.max()).any():
            values = first - 1 + np.arange(4.0 * len(values) + 64)
            table = np.maximum.accumulate(self.cum_hazards(values))
        places = np.searchsorted(table, wanted)
        x, outside = values[np.minimum(places, len(values) - 1)], places % len(values) == 0
        x[outside] = first_reaching(self.cum_hazards, wanted[outside], self.start, self.end)
        return x

    def _upper_quantiles(self, tails: FloatArray) -> FloatArray:
        # SciPy's new-style inverse of a discrete upper tail may raise a TypeError.
        is_new = _is_new_style(self._distribution)
        return self.call("ppf", 1 - tails) if is_new else self.call("isf", tails)


class _SummedIntegers(_Integers):
    """A law whose distribution function SciPy would sum anew for every point, however far out.

    The sums are tabulated here. Beyond the table, only a power tail is known.
    """

    @cached_property
    def _masses(self) -> FloatArray:
        masses, most = np.zeros(0), min(self.end - self.start + 1, MOST_ATOMS)
        while len(masses) < most and (masses.sum() < 0.5 or masses[-1] > 0):
            more = np.arange(len(masses), min(most, 4 * len(masses) + 64), dtype=float)
            masses = np.append(masses, self.call("pmf", self.start + more))
        return masses

    @cached_property
    def _tail(self) -> tuple[float, float]:
        """The mass beyond the table, and the power at which that falls, or NaN if it is none."""
        masses, last = self._masses, self.start + len(self._masses) - 1
        if last >= self.end or (not masses[-1] and masses.sum() > 0.5):
            return 0.0, 1.0
        with np.errstate(divide="ignore", invalid="ignore"):
            near, far = np.diff(-np.log2(self.call("pmf", last * np.array([1, 2, 4])))) - 1
        if near > 0 and abs(near - far) < 1e-4 * near:
            rest = masses[-1] * (last + 0.5) / near * (last / (last + 0.5)) ** (near + 1)
            return max(1 - masses.sum(), 0) if rest > 1e-9 else rest, far
        return max(1 - masses.sum(), 0), math.nan

    @cached_property
    def _table(self) -> FloatArray:
        return _cum_hazards_of_masses(self._masses, self._tail[0])

    def _beyond_table(self) -> tuple[float, float]:
        """Return where the table ends, and the power of the tail from there."""
        edge = self.start + len(self._masses) - 0.5
        if math.isnan(self._tail[1]) and self._tail[0] > 1e-15:
            raise ValueError(
                f"{describe(self._distribution)} has no formula for its distribution function, "
                f"and is summed only up to {edge - 0.5:,.0f}; use a continuous law"
            )
        return edge, np.nan_to_num(self._tail[1], nan=1e3)

    def cum_hazards(self, x: FloatArray) -> FloatArray:
        places = np.maximum(np.floor(x) - self.start + 1, 0)
        cum_hazards = np.array(self._table[np.minimum(places, len(self._masses)).astype(np.intp)])
        cum_hazards[places == np.inf] = np.inf
        if (beyond := (places > len(self._masses)) & (cum_hazards < np.inf)).any():
            edge, power = self._beyond_table()
            cum_hazards[beyond] += power * np.log((np.floor(np.asarray(x)[beyond]) + 0.5) / edge)
        return cum_hazards

    def times(self, cum_hazards: FloatArray) -> FloatArray:
        x = np.array(self.start + np.searchsorted(self._table[1:], cum_hazards * (1 - 1e-14)))
        x[cum_hazards == np.inf] = self.end
        if (beyond := (cum_hazards > self._table[-1]) & (cum_hazards < np.inf)).any():
            edge, power = self._beyond_table()
            with np.errstate(over="ignore"):
                growth = np.exp((cum_hazards[beyond] - self._table[-1]) / power)
                x[beyond] = np.ceil(edge * growth - 0.5)
        return x


def _cum_hazards_of_masses(masses: FloatArray, rest: float) -> FloatArray:
    """Return the cumulative hazard before the first atom and after each, from the nearer end."""
    below = np.append(0, np.cumsum(masses))
    above = np.append(np.cumsum(masses[::-1])[::-1], 0) + rest
    with np.errstate(divide="ignore"):
        return np.where(below < 0.5, -np.log1p(-np.minimum(below, 0.5)), -np.log(above))


class Discrete:
    """A discrete distribution, as a law on the integers and the value that each stands for.

    SciPy subtracts a shift before it looks for an integer, and so misses atoms by rounding.
    """

    is_discrete = True

    def __init__(self, distribution: Any) -> None:
        from scipy.stats import rv_discrete

        family, self._shift = getattr(distribution, "dist", distribution), 0.0
        self._values: FloatArray | None = None
        if family is not distribution:
            shapes, keywords = distribution.args[: family.numargs], dict(distribution.kwds)
            self._shift = float([*distribution.args, keywords.pop("loc", 0)][len(shapes)])
            distribution = family(*shapes, **keywords) if self._shift else distribution
        if _is_new_style(distribution):
            is_summed = not distribution._overrides("_cdf_formula")
        else:
            is_summed = type(family)._cdf is rv_discrete._cdf
        if hasattr(family, "xk"):
            self._values, is_summed = family.xk.astype(float) + self._shift, True
            distribution = rv_discrete(values=(np.arange(len(family.pk)), family.pk))
        self._integers = (_SummedIntegers if is_summed else _Integers)(distribution)
        ends = np.array([self._integers.start, self._integers.end])
        self.start, self.end = self._value_of(ends).tolist()

    def _value_of(self, integers: FloatArray) -> FloatArray:
        if self._values is None:
            return np.asarray(integers + self._shift)
        return np.asarray(self._values[integers.astype(np.intp)])

    def cum_hazards(self, x: FloatArray) -> FloatArray:
        if self._values is not None:
            places = np.searchsorted(self._values, x, "right") - 1
            return self._integers.cum_hazards(np.asarray(places, dtype=float))
        nearest = np.rint(x - self._shift)
        return self._integers.cum_hazards(nearest - (nearest + self._shift > x))

    def times(self, cum_hazards: FloatArray) -> FloatArray:
        return self._value_of(self._integers.times(cum_hazards))

    def draw(self, n: int, rng: np.random.Generator) -> FloatArray:
        return self._value_of(self._integers.draw(n, rng))

    def atoms(self, enough: float, negligible: float) -> tuple[FloatArray, FloatArray] | None:
        """Return the values and their probabilities, unless there are too many.

        The values beyond `enough`, or a tail with a negligible mass, share one entry.
        """
        law, depth = self._integers, -math.log(negligible)
        first = law.start if law.start > -np.inf else float(law.times(np.array(negligible)))
        count = 64.0 if self._values is None else law.end
        while (cum_hazard := float(law.cum_hazards(np.array(first + count)))) < depth:
            if first + count + self._shift >= enough:
                break
            if (count := 2 * count) > MOST_ATOMS:
                return None
        integers = first + np.arange(count + 2)
        masses = np.append(law.call("pmf", integers[:-1]), math.exp(-cum_hazard))
        return self._value_of(integers[masses > 0]), masses[masses > 0]

    @cached_property
    def knots(self) -> FloatArray:
        """The ends, and the atoms that matter if they are few."""
        points, masses = self.atoms(self.start + 1000, 1e-17) or (np.zeros(0), np.zeros(0))
        return np.union1d(points[masses > 1e-17][:1000], [self.start, self.end])


def as_law(distribution: Any) -> Law | Discrete:
    """Return the interface to a distribution with valid, scalar parameters."""
    is_discrete = hasattr(distribution, "pmf")
    if _is_new_style(distribution):
        # Their base class is private, and continuous ones have a pmf too.
        is_discrete = any(b.__name__ == "DiscreteDistribution" for b in type(distribution).__mro__)
    return Discrete(distribution) if is_discrete else Law(distribution)
