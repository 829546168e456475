"""A portfolio of obligors."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, read_only
from mocopula._tables.reading import column_key, read_table
from mocopula.core import Margin
from mocopula.core._checks import check_array, check_integer, check_memory
from mocopula.core._margins import Margins, as_margins, is_one_margin

_RANGES = {
    "hazard": (0.0, math.inf),
    "default_probability": (0.0, 1.0),
    "notional": (0.0, math.inf),
    "recovery": (0.0, 1.0),
}


def _numbers(name: str, values: ArrayLike) -> FloatArray:
    array = check_array(name, values, *_RANGES[name], finite=True)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number or a sequence of them, got shape {array.shape}")
    return array


def _common_size(lengths: dict[str, int]) -> int:
    if not lengths:
        raise ValueError("size is needed, because every other argument is one value for all names")
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{length} in {name}" for name, length in lengths.items())
        raise ValueError(f"the numbers of names differ: {listed}")
    size = check_integer("the number of names", next(iter(lengths.values())), 1)
    check_memory(f"a portfolio of {size} names", 3 * size, "use fewer names")
    return size


def _check_columns(keys: Iterable[str]) -> None:
    """Refuse what may be a known column under another name, whose default would hide the fault."""
    present = set(keys)
    unknown = sorted(present - {"name", *_RANGES})
    missing = [key for key in ("notional", "recovery") if key not in present]
    if not present & {"hazard", "default_probability"}:
        missing.append("hazard or default_probability")
    if unknown and missing:
        raise ValueError(
            f"there is no column {missing[0]}, and {', '.join(map(repr, unknown)):.120} is not "
            f"known; the columns are name, {', '.join(_RANGES)}"
        )


class Portfolio:
    """Obligors with their exposures and, optionally, their own default laws.

    Each argument is one value for all names, or one for each.

    Parameters
    ----------
    hazard : margin or sequence of margins, optional
        Hazard rates, `Margin` objects or SciPy distributions. They replace a model's margins and
        keep its copula. Without them the model's own margins hold.
    notional : array_like
        The exposures, zero or more.
    recovery : array_like
        The share of the notional that is recovered at default, from 0 to 1.
    default_probability : array_like, optional
        For one year, at a constant hazard rate. An alternative to `hazard`.
    size : int, optional
        The number of names, needed if no other argument shows it.
    names : sequence of str, optional
        Labels.

    Examples
    --------
    >>> from mocopula import credit
    >>> len(credit.Portfolio(hazard=0.02, recovery=0.4, size=125))
    125
    """

    def __init__(
        self,
        hazard: Any = None,
        notional: ArrayLike = 1.0,
        recovery: ArrayLike = 0.4,
        *,
        default_probability: ArrayLike | None = None,
        size: int | None = None,
        names: Iterable[str] | None = None,
    ) -> None:
        arrays = {"notional": _numbers("notional", notional)}
        arrays["recovery"] = _numbers("recovery", recovery)
        lengths = {name: len(array) for name, array in arrays.items() if array.ndim}
        source = "hazard"
        if default_probability is not None:
            if hazard is not None:
                raise ValueError("give either hazard or default_probability, not both")
            source = "default_probability"
            with np.errstate(divide="ignore"):
                hazard = -np.log1p(-_numbers(source, default_probability))
        if not is_one_margin(hazard) and hasattr(hazard, "__len__"):
            lengths[source] = len(hazard)
        if isinstance(names, str):
            raise TypeError(f"names must be a sequence of labels, got {names!r:.80}")
        self._names = None if names is None else tuple(map(str, names))
        if self._names is not None:
            lengths["names"] = len(self._names)
        if size is not None:
            lengths["size"] = check_integer("size", size, 1)
        size = _common_size(lengths)
        self._notional = read_only(np.broadcast_to(arrays["notional"], size))
        self._recovery = read_only(np.broadcast_to(arrays["recovery"], size))
        self._hazard: Margins | None = None if hazard is None else as_margins(source, hazard, size)

    @classmethod
    def from_columns(cls, mapping: Mapping[str, Any]) -> "Portfolio":
        """Build a portfolio from a dictionary or a data frame.

        The columns are ``name``, ``notional``, ``recovery``, and ``hazard`` or
        ``default_probability``. Other columns are ignored only if no default would be used, so
        that a misspelt header cannot pass unnoticed.
        """
        if not (isinstance(mapping, Mapping) or hasattr(mapping, "columns")):
            raise TypeError(f"mapping must be a dictionary or a data frame, got {mapping!r:.80}")
        headers = list(getattr(mapping, "columns", mapping))
        columns = {column_key(str(header)): mapping[header] for header in headers}
        if len(columns) < len(headers):
            raise ValueError(f"a column appears twice among {headers!r:.120}")
        _check_columns(columns)
        numbers = {key: values for key, values in columns.items() if key in _RANGES}
        return cls(**numbers, names=columns.get("name"))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Portfolio":
        """Read a CSV file with a header row and the columns of `from_columns`.

        Commas, semicolons or tabs separate the cells. Numbers are plain, with a decimal point.
        """
        table = read_table(path)
        columns = {
            key: table.numbers(key, *_RANGES[key]) if key in _RANGES else cells
            for key, cells in table.columns.items()
        }
        try:
            return cls.from_columns(columns)
        except ValueError as error:
            raise ValueError(f"{table.path}: {error}") from None

    @property
    def hazard(self) -> Sequence[Margin] | None:
        """Each name's default law, or None if the model is to supply it."""
        return self._hazard

    @property
    def notional(self) -> FloatArray:
        """Each name's exposure."""
        return self._notional

    @property
    def recovery(self) -> FloatArray:
        """Each name's recovery rate."""
        return self._recovery

    @property
    def names(self) -> tuple[str, ...] | None:
        """Each name's label, if they were given."""
        return self._names

    @cached_property
    def _shares(self) -> FloatArray:
        """Each name's share of the notional."""
        if not self._notional.any():
            raise ValueError("every notional is 0, but this contract is per unit of notional")
        return self._notional / self._notional.sum()

    def __len__(self) -> int:
        return len(self._notional)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), names=self.names), (self.hazard, self.notional, self.recovery)

    def __repr__(self) -> str:
        return f"<Portfolio of {len(self)} names, total notional {self.notional.sum():.6g}>"
