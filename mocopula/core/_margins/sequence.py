"""The margins of all names, stored so that a million equal ones cost no more than one."""

import numbers
from collections.abc import Hashable, Iterator, Mapping, Sequence, Set
from functools import cached_property
from typing import Any, overload

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, equal_rows, product, read_only
from mocopula._numerics.symmetry import labels_of_keys
from mocopula._numerics.work import spend
from mocopula._pickles import stored
from mocopula.core._checks import check_array, check_number
from mocopula.core._margins.base import (
    ConstantHazard,
    ExponentialForm,
    Margin,
    StandardForm,
    is_curve,
)
from mocopula.core._margins.curves import Curves
from mocopula.core._margins.scipy_laws import is_distribution
from mocopula.core._margins.scipy_margin import ScipyMargin


def is_one_margin(candidate: Any) -> bool:
    """Tell one margin from a sequence of them."""
    return (
        isinstance(candidate, Margin | numbers.Real)
        or is_distribution(candidate)
        or (isinstance(candidate, np.ndarray) and candidate.ndim == 0)
    )


def as_margin(name: str, candidate: Any) -> Margin:
    """Return the margin that a number, a hazard or a SciPy distribution stands for."""
    if isinstance(candidate, Margin):
        return candidate
    if is_distribution(candidate):
        return ScipyMargin(candidate)
    if is_one_margin(candidate):
        return ConstantHazard(check_number(name, candidate, 0, np.inf, "[]"))
    raise TypeError(
        f"{name} must be a hazard rate, a Margin or a SciPy distribution, got {candidate!r:.80}"
    )


class _ConstantHazards(ExponentialForm):
    def __init__(self, rates: FloatArray) -> None:
        self.rate = rates


class Rescaled(Margin):
    """Names that share the base of their standard forms. The other entries are arrays."""

    def __init__(self, form: StandardForm) -> None:
        self.base, self.multiple, self.scale, self.shift = form

    def _standard(self, x: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return (x - self.shift) / self.scale

    def _hazard(self, x: FloatArray) -> FloatArray:
        return product(self.multiple / self.scale, self.base._hazard(self._standard(x)))

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        return product(self.multiple, self.base._cumulative_hazard(self._standard(x)))

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            standard = self.base._inverse_cumulative_hazard(cum_hazard / self.multiple)
            return standard * self.scale + self.shift

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if np.any(self.multiple != 1):
            return super()._logpdf(x)
        return self.base._logpdf(self._standard(x)) - np.log(self.scale)


@stored
class Margins(Sequence[Margin]):
    """An immutable sequence of margins: one for all, an array of hazard rates, or a tuple."""

    def __init__(self, stored: Margin | FloatArray | tuple[Margin, ...], dim: int) -> None:
        self._stored = read_only(stored) if isinstance(stored, np.ndarray) else stored
        self._dim = dim

    def __len__(self) -> int:
        return self._dim

    @overload
    def __getitem__(self, index: int) -> Margin: ...
    @overload
    def __getitem__(self, index: slice) -> "Margins": ...
    def __getitem__(self, index: int | slice) -> "Margin | Margins":
        if isinstance(index, slice):
            return self.take(np.arange(*index.indices(self._dim)))
        if not -self._dim <= index < self._dim:
            raise IndexError(f"there are {self._dim} margins, so none has the index {index}")
        if isinstance(self._stored, Margin):
            return self._stored
        return as_margin("margin", self._stored[index])

    def __iter__(self) -> Iterator[Margin]:
        return iter(self._stored) if isinstance(self._stored, tuple) else super().__iter__()

    def __eq__(self, other: object) -> bool:
        if other is self:
            return True
        if not isinstance(other, Sequence) or len(other) != self._dim:
            return False
        if isinstance(other, Margins) and self.are_alike and other.are_alike:
            return self[0] == other[0]
        return all(mine == theirs for mine, theirs in zip(self, other, strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return Margins, (self._stored, self._dim)

    def __repr__(self) -> str:
        if isinstance(self._stored, Margin):
            return f"[{self._stored!r}] * {self._dim}"
        shown = [repr(margin) for margin in self[:100]]
        return f"[{', '.join(shown + ['...'] * (self._dim > 100))}]"

    def take(self, indices: IndexArray) -> "Margins":
        """Return the margins of some names."""
        if isinstance(self._stored, Margin):
            return Margins(self._stored, len(indices))
        if isinstance(self._stored, np.ndarray):
            return Margins(self._stored[indices], len(indices))
        if np.array_equal(indices, np.arange(self._dim)):
            # With all that is known of them.
            return self
        return Margins(tuple(self._stored[index] for index in indices), len(indices))

    @cached_property
    def _groups(self) -> list[tuple[Margin, Any]]:
        """Return each distinct margin with the columns that it serves."""
        if isinstance(self._stored, Margin):
            return [(self._stored, slice(None))]
        if isinstance(self._stored, np.ndarray):
            return [(_ConstantHazards(self._stored), slice(None))]
        columns: dict[int, list[int]] = {}
        for column, margin in enumerate(self._stored):
            columns.setdefault(id(margin), []).append(column)
        return [(self._stored[shared[0]], shared) for shared in columns.values()]

    @cached_property
    def rates(self) -> FloatArray | None:
        """Each name's hazard rate, if all are constant."""
        rates = np.empty(self._dim)
        for margin, columns in self._groups:
            if not isinstance(margin, ExponentialForm):
                return None
            rates[columns] = margin.rate
        return rates

    @cached_property
    def families(self) -> list[tuple[Margin, Any]]:
        """Margins that each serve many columns at once: all curves, or laws of one shape."""
        if len(self._groups) == 1:
            return [(self._groups[0][0], slice(None))]
        related: dict[Hashable, list[tuple[Margin, list[int]]]] = {}
        for margin, columns in self._groups:
            key = None if is_curve(margin) else margin._standard_form.base._key
            related.setdefault(key, []).append((margin, columns))
        families: list[tuple[Margin, Any]] = []
        margins = list(self)
        for key, groups in related.items():
            own, joined = sorted(column for _, each in groups for column in each), groups[0][0]
            if key is None:
                joined = Curves.of([margins[column] for column in own])
            elif any(margin != joined for margin, _ in groups[1:]):
                bases, *factors = zip(
                    *(margins[column]._standard_form for column in own), strict=True
                )
                joined = Rescaled(StandardForm(bases[0], *map(np.array, factors)))
            families.append((joined, slice(None) if len(related) == 1 else np.array(own)))
        return families

    @cached_property
    def kinds(self) -> IndexArray:
        """A label for each name, which equal margins share."""
        if self.rates is not None:
            return np.unique(self.rates, return_inverse=True)[1]
        kinds = np.empty(self._dim, dtype=np.intp)
        labels = labels_of_keys(margin._key for margin, _ in self._groups)
        for label, (_, columns) in zip(labels, self._groups, strict=True):
            kinds[columns] = label
        return kinds

    @property
    def noise(self) -> float:
        """The largest absolute error of a small cumulative hazard."""
        return max(margin._noise for margin, _ in self._groups)

    @cached_property
    def are_alike(self) -> bool:
        """Whether all names are known to have the same margin."""
        if isinstance(self._stored, np.ndarray):
            return bool((self._stored == self._stored[0]).all())
        return all(margin == self[0] for margin, _ in self._groups)

    @cached_property
    def first_with_atom(self) -> int | None:
        """The index of the first margin that has an atom, if any."""
        if isinstance(self._stored, np.ndarray):
            found = np.flatnonzero((self._stored == 0) | (self._stored == np.inf))
            return int(found[0]) if len(found) else None
        if isinstance(self._stored, Margin):
            return 0 if self._stored.has_atom else None
        return next((columns[0] for margin, columns in self._groups if margin.has_atom), None)

    def are_all(self, kind: type) -> bool:
        """Tell whether every margin is of one class."""
        return all(isinstance(margin, kind) for margin, _ in self._groups)

    def require_unique_copula(self) -> None:
        """Refuse margins that several copulas join to the same law."""
        if (name := self.first_with_atom) is not None:
            raise ValueError(
                f"the margin of name {name}, {self[name]!r}, has an atom or may never fail, so the "
                "copula is not unique"
            )

    @cached_property
    def earliest(self) -> FloatArray:
        """The largest point below every possible value."""
        start = self.times(np.zeros(self._dim))
        return np.where(self.cum_hazards(start) > 0, np.nextafter(start, -np.inf), start)

    def _apply(self, hook: str, values: FloatArray) -> FloatArray:
        spend(calls=2 * len(self.families), values=2 * values.size)
        if len(self.families) == 1:
            return getattr(self.families[0][0], hook)(values)
        result = np.empty(values.shape)
        for margin, columns in self.families:
            result[..., columns] = getattr(margin, hook)(values[..., columns])
        return result

    def cum_hazards(self, x: FloatArray) -> FloatArray:
        """Return each name's cumulative hazard at its column of `x`."""
        return self._apply("_cumulative_hazard", x)

    def times(self, cum_hazards: FloatArray) -> FloatArray:
        """Return each name's inverse cumulative hazard at its column of `cum_hazards`."""
        return self._apply("_inverse_cumulative_hazard", cum_hazards)

    def _of_names(self, hook: str, values: FloatArray, names: IndexArray) -> FloatArray:
        """Apply the margin of the name beside each value."""
        if isinstance(self._stored, np.ndarray):
            return getattr(_ConstantHazards(self._stored[names]), hook)(values)
        if len(self._groups) == 1:
            return getattr(self._groups[0][0], hook)(values)
        result, groups = np.empty(len(values)), np.empty(self._dim, dtype=np.intp)
        for group, (_, columns) in enumerate(self._groups):
            groups[columns] = group
        for own in equal_rows(groups[names, None]) if len(names) else []:
            result[own] = getattr(self[names[own[0]]], hook)(values[own])
        return result

    def times_of_names(self, cum_hazards: FloatArray, names: IndexArray) -> FloatArray:
        return self._of_names("_inverse_cumulative_hazard", cum_hazards, names)

    def cum_hazards_of_names(self, x: FloatArray, names: IndexArray) -> FloatArray:
        return self._of_names("_cumulative_hazard", x, names)

    def log_densities_of_names(self, x: FloatArray, names: IndexArray) -> FloatArray:
        return self._of_names("_logpdf", x, names)

    def hazards(self, x: FloatArray) -> FloatArray:
        """Return each name's hazard rate at its column of `x`."""
        return self._apply("_hazard", x)

    @cached_property
    def knots(self) -> FloatArray:
        """The times at which some hazard rate is known to jump."""
        return np.unique(np.concatenate([margin._knots for margin, _ in self._groups]))

    def log_densities(self, x: FloatArray) -> FloatArray:
        """Return each name's log density at its column of `x`."""
        return self._apply("_logpdf", x)


def as_margins(name: str, candidates: Any, dim: int) -> Margins:
    """Return `dim` margins from one for all, or from one for each name."""
    if is_one_margin(candidates):
        return Margins(as_margin(name, candidates), dim)
    # A frame would give its columns, or their labels.
    is_table = hasattr(candidates, "columns") or isinstance(candidates, Mapping)
    if is_table or isinstance(candidates, str | bytes | Set) or not hasattr(candidates, "__len__"):
        raise TypeError(
            f"{name} must be a hazard rate, a Margin, a SciPy distribution or a sequence of "
            f"them, got {candidates!r:.80}"
        )
    if len(candidates) != dim:
        raise ValueError(f"{name} must be one for all or {dim} of them, got {len(candidates)}")
    if isinstance(candidates, Margins):
        return candidates
    numeric = isinstance(candidates, np.ndarray) and candidates.dtype.kind in "iuf"
    if (numeric and candidates.ndim == 1) or all(type(item) is float for item in candidates):
        return Margins(check_array(name, candidates, 0), dim)
    # A distribution given for several names becomes one margin, so they count as alike.
    items = list(candidates)
    converted: dict[int, Margin] = {}
    for index, item in enumerate(items):
        if id(item) not in converted:
            converted[id(item)] = as_margin(f"{name}[{index}]", item)
    return Margins(tuple(converted[id(item)] for item in items), dim)
