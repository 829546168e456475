"""The lifetimes of survival analysis and of life insurance."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, read_only
from mocopula._tables.headers import Column, Schema
from mocopula._tables.labels import aligned
from mocopula._tables.reading import located, read_table
from mocopula._tables.sources import Source, name_of
from mocopula._tables.table import Table
from mocopula.core._checks import check_number, check_positive, check_vector
from mocopula.core._margins.base import Margin, PiecewiseHazard, StandardForm

#: The cumulative hazard of a period that nobody outlives.
_CERTAIN = 1e12

_SCHEMA = Schema(
    {
        "age": Column("ages, x, exact age, attained age", 0),
        "survivors": Column("lx, number alive, number living, number surviving, alive, lives", 0),
        "death_probability": Column("qx, probability of death, probability of dying", 0, 1, True),
    }
)


@dataclass(frozen=True)
class WeibullHazard(Margin):
    r"""The Weibull law, with the cumulative hazard :math:`H(t) = \lambda t^k`.

    Parameters
    ----------
    rate : float
        The factor :math:`\lambda > 0`, which is the cumulative hazard at time 1.
    shape : float
        The power :math:`k > 0`. The hazard rate rises with time if it is above 1, and falls if
        it is below 1. With 1 this is the exponential law.

    See Also
    --------
    Margin : The methods of every margin.
    ConstantHazard, GompertzHazard

    Notes
    -----
    The hazard rate is :math:`\lambda k t^{k-1}`. The same law in SciPy is
    ``scipy.stats.weibull_min(shape, scale=rate ** (-1 / shape))``.

    Examples
    --------
    >>> import mocopula as mc
    >>> float(mc.WeibullHazard(0.5, 2).cumulative_hazard(3))
    4.5
    """

    rate: float
    shape: float

    def __post_init__(self) -> None:
        self._store(
            rate=check_positive("rate", self.rate), shape=check_positive("shape", self.shape)
        )

    @property
    def _standard_form(self) -> StandardForm:
        log_scale = -math.log(self.rate) / self.shape
        if type(self) is not WeibullHazard or abs(log_scale) > 200:
            return StandardForm(self)
        return StandardForm(WeibullHazard(1.0, self.shape), 1.0, math.exp(log_scale))

    def _hazard(self, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            return np.where(x >= 0, self.rate * self.shape * np.abs(x) ** (self.shape - 1), 0.0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.asarray(self.rate * np.maximum(x, 0) ** self.shape)

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.asarray((cum_hazard / self.rate) ** (1 / self.shape))


def _survivors_of(table: Table) -> tuple[FloatArray, FloatArray]:
    """Return the ages and the survivors, from a table that may give chances of death instead."""
    table.require("age", *["survivors"] * ("death_probability" not in table))
    has_survivors = "survivors" in table
    columns = table.numbers(without=["death_probability"] * has_survivors)
    ages, steps = columns["age"], np.diff(columns["age"], prepend=-np.inf)
    table.refuse("age", steps <= 0, "is not above the age in the row before")
    if has_survivors:
        rises = np.diff(columns["survivors"], prepend=np.inf) > 0
        table.refuse("survivors", rises, "is more than in the row before")
        return ages, columns["survivors"]
    table.refuse(
        "age", np.isfinite(steps) & (steps != 1), "must follow on by 1, for yearly chances"
    )
    return np.append(ages, ages[-1] + 1), np.cumprod(np.append(1, 1 - columns["death_probability"]))


class LifeTable(PiecewiseHazard):
    """The remaining lifetime of a person of a given age, from a life table.

    Parameters
    ----------
    ages : array_like of shape (m,)
        At least two strictly increasing ages, in years. They need not be evenly spaced.
    survivors : array_like of shape (m,)
        How many of a cohort are alive at each age (the column :math:`l_x`), in any unit. The
        numbers must start above 0 and never rise.
    age : float, default 0.0
        The person's age today, from which time is counted. It may lie between two ages of the
        table, but not before the first, nor after the last that has survivors.

    See Also
    --------
    read : Read a life table from a file.
    Margin : The methods of every margin.
    GompertzHazard

    Notes
    -----
    At age :math:`x`, the probability of living :math:`t` more years is :math:`l_{x+t} / l_x`.
    Between two ages of the table the hazard rate is constant, and the last rate continues beyond
    the table. If the survivors fall to 0, those who reach the last age with survivors die
    immediately after it.

    Examples
    --------
    >>> import mocopula as mc
    >>> life = mc.LifeTable([60, 70, 80, 90], [1000, 800, 400, 100], age=70)
    >>> life.sf([10, 20]).round(6)  # the probabilities of reaching 80 and 90
    array([0.5  , 0.125])
    """

    #: The table's ages in years, of shape ``(m,)``.
    ages: FloatArray
    #: How many of the cohort are alive at each of the table's ages, of shape ``(m,)``.
    survivors: FloatArray
    #: The person's age at time 0, in years.
    age: float

    def __init__(self, ages: ArrayLike, survivors: ArrayLike, age: float = 0.0) -> None:
        given = aligned(ages=ages, survivors=survivors)
        x, alive = map(check_vector, ("ages", "survivors"), given)
        if len(x) != len(alive) or len(x) < 2:
            raise ValueError(
                f"ages and survivors need one length of 2 or more, got {len(x)} and {len(alive)}"
            )
        if (bad := (np.diff(x) <= 0) | (np.diff(alive) > 0)).any() or not alive[0]:
            raise ValueError(
                "ages must rise, and survivors must start above 0 and never rise, which fails at "
                f"the age {x[bad.argmax() + bad.any()]:g}"
            )
        periods = np.count_nonzero(alive[:-1])
        age = check_number("age", age, x[0], x[np.count_nonzero(alive) - 1], "[]")
        with np.errstate(divide="ignore"):
            gains = np.log1p(-np.diff(alive)[:periods] / alive[1 : periods + 1])
        rates, ends = np.minimum(gains, _CERTAIN) / np.diff(x)[:periods], x[1 : periods + 1] - age
        # At the table's last age, only the last rate is left.
        first = min(int(np.searchsorted(ends, 0, "right")), periods - 1)
        super().__init__(np.where(ends > 0, ends, 1)[first:], rates[first:])
        self._store(ages=read_only(x), survivors=read_only(alive), age=age)

    def _arguments(self) -> dict[str, Any]:
        return {"ages": self.ages, "survivors": self.survivors, "age": self.age}

    @classmethod
    def read(
        cls,
        path: Source,
        age: float = 0.0,
        *,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> "LifeTable":
        r"""Read a life table from a CSV, TSV or Excel file.

        The table needs a column ``age``, and either ``lx`` (the survivors at each age) or ``qx``
        (the probability of dying within the year, for each single year of age). If it has both,
        ``lx`` is used. :doc:`/files` lists the formats and the other accepted column titles.

        Parameters
        ----------
        path : str, path-like or file
            The path of the file, or a file that is open for reading.
        age : float, default 0.0
            The person's age today, in years. It must lie within the table.
        decimal : {".", ","}, optional
            The decimal mark. It is needed only if the numbers in the file do not reveal it.
        encoding : str, optional
            The encoding of a text file that is neither Unicode nor Windows-1252.
        sheet : str, optional
            The name of the sheet to read, for a workbook with several such tables.

        Returns
        -------
        LifeTable
            The remaining lifetime at that age.

        Raises
        ------
        ValueError
            If a column is missing, the ages do not rise, the survivors rise, or `age` is outside
            the table.

        See Also
        --------
        LifeTable : Build the same law from arrays.

        Examples
        --------
        >>> import io
        >>> import mocopula as mc
        >>> file = io.StringIO("age,qx\n60,0.1\n61,0.2\n62,0.5\n")
        >>> life = mc.LifeTable.read(file, age=61)
        >>> print(f"{life.sf(2):.2f}")
        0.40
        """
        with located(name_of(path)):
            return cls(*_survivors_of(read_table(path, _SCHEMA, decimal, encoding, sheet)), age)
