"""A portfolio of obligors."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._default_sets.trees.severities import Severities
from mocopula._numerics.arrays import BoolArray, FloatArray, read_only
from mocopula._tables.frames import table_of_columns
from mocopula._tables.labels import aligned, as_label, first_labels, is_missing, require_same_order
from mocopula._tables.reading import File, located
from mocopula._tables.sources import Source, name_of
from mocopula._tables.text import as_html
from mocopula.core import Copula, DependenceModel, Margin, NoExactMethodError
from mocopula.core._checks import check_array, check_integer, check_memory
from mocopula.core._margins.base import UniformMargin
from mocopula.core._margins.mapping import MarginMap
from mocopula.core._margins.sequence import Margins, as_margins, is_one_margin
from mocopula.core._model import check_model
from mocopula.credit._curve import warn_unless_fractions
from mocopula.credit._reading.book import Reading, read_book
from mocopula.credit._reading.columns import SCHEMA
from mocopula.credit._recoveries import Recoveries, has_laws

_RANGES = {
    "spread": (0.0, math.inf),
    "loadings": (-1.0, 1.0),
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


def _texts(name: str, labels: Iterable[Any] | None, may_lack: bool = False) -> Any:
    if isinstance(labels, str | Mapping) or hasattr(labels, "columns"):
        raise TypeError(f"{name} must be a sequence of labels, got {labels!r:.80}")
    if labels is None or not may_lack:
        return None if labels is None else tuple(map(str, labels))
    labels = list(labels)
    if set(map(type, labels)) == {str}:
        known = {x: x if x.strip() else None for x in set(labels)}
        return tuple(map(known.__getitem__, labels))
    listed = [None if is_missing(x) or not str(x).strip() else x for x in labels]
    text = as_label if None in listed else str
    return tuple(None if x is None else text(x) for x in listed)


def _mask(name: str, values: ArrayLike) -> FloatArray:
    mask = np.asarray(values)
    if mask.dtype != bool or mask.ndim != 1:
        raise TypeError(f"{name} must have True or False for each name, got {values!r:.80}")
    return 1.0 * mask


def _rates_of_spreads(spreads: FloatArray, recovery: FloatArray) -> FloatArray:
    if ((spreads > 0) & (recovery == 1)).any():
        raise ValueError("a name with a recovery of 1 loses nothing, so its spread must be 0")
    warn_unless_fractions("spread", spreads, stacklevel=3)
    return spreads / np.where(recovery < 1, 1 - recovery, 1)


class Portfolio:
    """A portfolio of obligors, with their exposures and, optionally, their own default laws.

    An obligor is also called a name. Each numeric argument is either one value for all names, or a
    sequence with one for each. Give at most one of `hazard`, `default_probability` and `spread`.
    The default laws that they set replace a model's margins, and only the model's copula is then
    used. Without any of them, the model's own margins hold.

    Parameters
    ----------
    hazard : float, Margin, SciPy distribution or sequence of these, optional
        The law of each name's default time, in years. A number is a constant annual hazard rate.
    notional : float or array_like of shape (size,), default 1.0
        The exposures, zero or more, in any one unit. Losses are reported in that unit.
    recovery : float, SciPy distribution or sequence of these, default 0.4
        The fraction of the notional that is recovered at default, from 0 to 1. If it is a
        distribution on [0, 1], each name draws its own recovery, independently of everything else.
    default_probability : float or array_like of shape (size,), optional
        The probability of default within one year. It sets a constant hazard rate.
    spread : float or array_like of shape (size,), optional
        Spreads of credit default swaps, as fractions a year. They set the constant hazard rate
        spread / (1 − recovery), which is exact without discounting. For spreads at several
        maturities, use `bootstrap_hazard`.
    size : int, optional
        The number of names. It is needed only if no other argument shows it.
    names : sequence of str, optional
        A label for each name.
    loadings : float or array_like of shape (size,), optional
        Each name's factor loading, from −1 to 1. The portfolio only stores them, for you to pass to
        `mocopula.GaussianCopula.from_loadings`.
    sectors : sequence of str or None, optional
        Each name's sector, for `sector_model`. A name without a sector has None.
    defaulted : sequence of bool, optional
        True for the names that have defaulted already. Their losses have eroded tranches and used
        up ranks, and are not paid again. A model may then have either all the names or only the
        live ones, in order. It is not conditioned on those defaults.

    Raises
    ------
    ValueError
        If a value is out of range, if the arguments differ in their number of names, or if more
        than one of them gives the default laws.

    See Also
    --------
    Portfolio.read, Portfolio.from_columns : Build a portfolio from a file or a table.
    loss_distribution, price, sector_model

    Notes
    -----
    Arguments that are pandas series are paired by their labels. The names are then in the order of
    the hazards, if those have labels. ``len(portfolio)`` is the number of names.

    Examples
    --------
    >>> from mocopula import credit
    >>> book = credit.Portfolio(default_probability=[0.01, 0.02], notional=[100, 250])
    >>> book
    <Portfolio of 2 names, total notional 350>
    >>> len(credit.Portfolio(hazard=0.02, recovery=0.4, size=125))
    125
    """

    #: The pandas index of the names, if they came with one. A pickle leaves it out.
    _pandas_index: Any = None
    _recoveries: Recoveries | None = None
    #: How a table was understood, if the names came from one. A pickle leaves it out too.
    _reading: Reading | None = None

    def __init__(
        self,
        hazard: Any = None,
        notional: ArrayLike = 1.0,
        recovery: Any = 0.4,
        *,
        default_probability: ArrayLike | None = None,
        spread: ArrayLike | None = None,
        size: int | None = None,
        names: Iterable[str] | None = None,
        loadings: ArrayLike | None = None,
        sectors: Iterable[str | None] | None = None,
        defaulted: ArrayLike | None = None,
    ) -> None:
        *numbers, names, sectors, defaulted = aligned(
            hazard=hazard, default_probability=default_probability, spread=spread,
            notional=notional, recovery=recovery, loadings=loadings, names=names, sectors=sectors,
            defaulted=defaulted,
        )  # fmt: skip
        self._pandas_index = first_labels(*numbers)
        hazard, default_probability, spread, notional, recovery, loadings = numbers
        if has_laws(recovery):
            self._recoveries = Recoveries(recovery)
            recovery = self._recoveries.means
        given: dict[str, Any] = {
            "notional": notional,
            "recovery": recovery,
            "default_probability": default_probability,
            "spread": spread,
            "loadings": loadings,
        }
        arrays = {
            k: _numbers(k, v)
            for k, v in given.items()
            if v is not None or k in ("notional", "recovery")
        }
        laws = {"hazard": hazard, "default_probability": default_probability, "spread": spread}
        sources = [name for name, value in laws.items() if value is not None]
        if len(sources) > 1:
            raise ValueError(f"give either {sources[0]} or {sources[1]}, not both")
        if defaulted is not None:
            arrays["defaulted"] = _mask("defaulted", defaulted)
        self._names, self._sectors = _texts("names", names), _texts("sectors", sectors, True)
        lengths = {name: len(array) for name, array in arrays.items() if array.ndim}
        others: dict[str, Any] = {"hazard": hazard, "names": self._names, "sectors": self._sectors}
        for name, items in others.items():
            if not is_one_margin(items) and hasattr(items, "__len__"):
                lengths[name] = len(items)
        if size is not None:
            lengths["size"] = check_integer("size", size, 1)
        size = _common_size(lengths)
        self._arrays = {
            name: read_only(np.broadcast_to(arrays[name], size))
            for name in ("notional", "recovery", "loadings", "defaulted")
            if name in arrays
        }
        if "spread" in arrays:
            hazard = _rates_of_spreads(arrays["spread"], arrays["recovery"])
        if "default_probability" in arrays:
            with np.errstate(divide="ignore"):
                hazard = 0.0 - np.log1p(-arrays["default_probability"])
        self._hazard: Margins | None = as_margins(sources[0], hazard, size) if sources else None

    @classmethod
    def _of_book(cls, arguments: dict[str, Any], reading: Reading) -> "Portfolio":
        portfolio = cls(**arguments)
        portfolio._reading = reading
        return portfolio

    @classmethod
    def from_columns(
        cls,
        mapping: Mapping[str, Any],
        *,
        decimal: str | None = None,
        ratings: Any = None,
        discount: Any = 0.0,
        defaulted: Any = None,
    ) -> "Portfolio":
        """Build a portfolio from a dictionary of columns, or from a pandas or Polars frame.

        Parameters
        ----------
        mapping : dict or data frame
            The columns by their titles, such as ``name``, ``notional``, ``recovery`` and
            ``default_probability``. :doc:`/files` lists all the titles that are understood.
        decimal : {".", ","}, optional
            The decimal mark. It is needed only if the cells leave it ambiguous, as ``1,234`` does.
        ratings : path-like, open file, data frame or mapping, optional
            The scale that turns a column of ratings into one-year default probabilities: a table of
            ratings and their probabilities, or a mapping from rating to probability.
        discount : float or DiscountCurve, default 0.0
            The curve under which spreads at several tenors are turned into hazard rates. A number
            is a flat, continuously compounded rate.
        defaulted : bool or sequence of str, optional
            The names that have defaulted already, or True to read them from the column
            ``defaulted``. False ignores that column without a warning.

        Returns
        -------
        Portfolio
            The portfolio, with its names in the order of the rows.

        Raises
        ------
        ValueError
            If a cell or the layout is wrong or ambiguous. The message says where, and why.

        See Also
        --------
        read, to_frame

        Examples
        --------
        >>> from mocopula import credit
        >>> columns = {"EAD": [100, 250], "Rating": ["A", "BB"], "LGD": ["45%", "60%"]}
        >>> book = credit.Portfolio.from_columns(columns, ratings={"A": 0.001, "BB": 0.01})
        >>> print(book.recovery, f"{book.hazard[1].cdf(1):.3f}")
        [0.55 0.4 ] 0.010
        """
        return cls._of_book(
            *read_book(table_of_columns(mapping, SCHEMA, decimal), ratings, discount, defaulted)
        )

    @classmethod
    def read(
        cls,
        path: Source,
        *,
        ratings: Any = None,
        discount: Any = 0.0,
        defaulted: Any = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> "Portfolio":
        r"""Read a portfolio from a CSV, Excel or Parquet file.

        Columns are found by their titles, such as ``name``, ``notional``, ``recovery`` and
        ``default_probability``, or synonyms such as ``EAD`` and ``PD``. :doc:`/files` lists all the
        titles and layouts that are understood.

        Parameters
        ----------
        path : str, path-like or open file
            A CSV, Excel or Parquet file. A text file may be compressed.
        ratings : path-like, open file, str, data frame or mapping, optional
            The scale that turns a column of ratings into one-year default probabilities: a table of
            ratings and their probabilities, the name of its sheet, or a mapping from rating to
            probability. By default a workbook's own scale is used, if it has one.
        discount : float or DiscountCurve, default 0.0
            The curve under which spreads at several tenors are turned into hazard rates. A number
            is a flat, continuously compounded rate.
        defaulted : bool or sequence of str, optional
            The names that have defaulted already, or True to read them from the column
            ``defaulted``. False ignores that column without a warning.
        decimal : {".", ","}, optional
            The decimal mark. It is needed only if the cells leave it ambiguous, as ``1,234`` does.
        encoding : str, optional
            The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.
        sheet : str, optional
            The name of the sheet to read, if several sheets of a workbook could hold the table.

        Returns
        -------
        Portfolio
            The portfolio, with its names in the order of the file. Printed or in a notebook, it
            shows which column gave what, and what was assumed.

        Raises
        ------
        ValueError
            If a cell or the layout is wrong or ambiguous. The message says where, and why.

        See Also
        --------
        from_columns, to_frame, bootstrap_hazard

        Examples
        --------
        >>> import io
        >>> from mocopula import credit
        >>> file = io.StringIO("Name,EAD,PD,LGD\nAlpha,100,1%,45%\nBeta,250,2%,60%")
        >>> book = credit.Portfolio.read(file)
        >>> print(book.names, book.notional, book.recovery)
        ('Alpha', 'Beta') [100. 250.] [0.55 0.4 ]
        """
        with located(name_of(path)):
            file = File(path, decimal, encoding)
            table = file.table(SCHEMA, sheet)
            return cls._of_book(*read_book(table, ratings, discount, defaulted, file, encoding))

    def to_frame(self) -> Any:
        """Return the portfolio as a pandas frame, with a row for each name.

        Returns
        -------
        pandas.DataFrame
            Those of the columns ``name``, ``notional``, ``recovery``, ``default_probability`` (for
            one year), ``loading``, ``sector`` and ``defaulted`` that the portfolio has. Unless all
            hazard rates are constant, a column ``hazard`` holds the default laws themselves. A
            random recovery is given by its mean.

        Raises
        ------
        ImportError
            If pandas is not installed.

        See Also
        --------
        from_columns

        Examples
        --------
        >>> from mocopula import credit
        >>> credit.Portfolio(default_probability=[0.01, 0.02], names=["A", "B"]).to_frame()
          name  notional  recovery  default_probability
        0    A       1.0       0.4                 0.01
        1    B       1.0       0.4                 0.02
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_frame needs pandas: pip install pandas") from error
        columns = self._columns(len(self))
        if self._hazard is not None and self._hazard.rates is None:
            columns["hazard"] = list(self._hazard)
        return pd.DataFrame(columns, index=self._pandas_index)

    def _columns(self, rows: int) -> dict[str, Any]:
        hazards = self._hazard and self._hazard[:rows]
        columns: dict[str, Any] = {
            "name": self.names,
            "notional": self.notional,
            "recovery": self.recovery,
            "default_probability": hazards
            and -np.expm1(-hazards.cum_hazards(np.ones(len(hazards)))),
            "loading": self.loadings,
            "sector": self.sectors,
            "defaulted": self.defaulted if self.defaulted.any() else None,
        }
        return {title: own[:rows] for title, own in columns.items() if own is not None}

    def _summary(self) -> list[str]:
        """Return two or three lines on the names, and on how their table was understood."""
        unit = self._reading.unit if self._reading else ""
        size = f"{len(self):,} name{'s' * (len(self) > 1)}"
        first = f"Portfolio of {size}, total notional {self.notional.sum():,.12g} {unit}".strip()
        return [first, *(self._reading.lines() if self._reading else [])]

    @property
    def hazard(self) -> Sequence[Margin] | None:
        """The law of each name's default time in years, or None if the model supplies it."""
        return self._hazard

    @property
    def notional(self) -> FloatArray:
        """Each name's exposure, with shape ``(size,)``."""
        return self._arrays["notional"]

    @property
    def recovery(self) -> FloatArray:
        """Each name's recovery rate, or its mean if it is random, with shape ``(size,)``."""
        return self._arrays["recovery"]

    @property
    def recovery_laws(self) -> tuple[Any, ...] | None:
        """Each name's SciPy distribution of recovery, or None if no recovery is random.

        The entry of a name with a fixed recovery is None.
        """
        if self._recoveries is None:
            return None
        laws = tuple(law and law.distribution for law in self._recoveries.laws)
        return laws * (len(self) // len(laws))

    @property
    def defaulted(self) -> BoolArray:
        """Whether each name has defaulted already, with shape ``(size,)``."""
        return self._arrays.get("defaulted", np.zeros(len(self))) > 0

    @cached_property
    def _live(self) -> Any:
        """An index of the names that have not defaulted."""
        return np.flatnonzero(~self.defaulted) if self.defaulted.any() else slice(None)

    @cached_property
    def _live_hazards(self) -> Margins | None:
        is_whole = isinstance(self._live, slice)
        return self._hazard if self._hazard is None or is_whole else self._hazard.take(self._live)

    @property
    def _traits(self) -> list[Any]:
        """Arrays in which names must agree to lose alike."""
        random = self._severities(self.notional, is_lost=True)
        return [self.notional, self.recovery, *([random.kinds] if random else [])]

    def _severities(self, means: FloatArray, *, is_lost: bool) -> Severities | None:
        """Return amounts with these means that vary like losses or recoveries, if those do."""
        return self._recoveries.severities(means, is_lost=is_lost) if self._recoveries else None

    @property
    def names(self) -> tuple[str, ...] | None:
        """Each name's label, or None if no labels were given."""
        return self._names

    @property
    def loadings(self) -> FloatArray | None:
        """Each name's factor loading, with shape ``(size,)``, or None if none were given."""
        return self._arrays.get("loadings")

    @property
    def sectors(self) -> tuple[str | None, ...] | None:
        """Each name's sector (None for a name without one), or None if no sectors were given."""
        return self._sectors

    @cached_property
    def _shares(self) -> FloatArray:
        """Each name's share of the notional."""
        if not self.notional.any():
            raise ValueError("every notional is 0, but this contract is per unit of notional")
        return self.notional / self.notional.sum()

    def __len__(self) -> int:
        return len(self.notional)

    def __reduce__(self) -> tuple[Any, ...]:
        build = partial(type(self), names=self.names, loadings=self.loadings, sectors=self.sectors)
        if self.defaulted.any():
            build = partial(build, defaulted=self.defaulted)
        recovery = self.recovery if self._recoveries is None else self._recoveries.argument
        return build, (self.hazard, self.notional, recovery)

    def __repr__(self) -> str:
        return f"<Portfolio of {len(self)} names, total notional {self.notional.sum():.6g}>"

    def __str__(self) -> str:
        return "\n".join(self._summary()) if self._reading else repr(self)

    def _repr_html_(self) -> str:
        columns = self._columns(10)
        rows = [
            [f"{x:.6g}" if isinstance(x, float) else "" if x is None else str(x) for x in row]
            for row in zip(*columns.values(), strict=True)
        ]
        titles = [
            title.replace("default_probability", "default probability, 1 y") for title in columns
        ]
        return as_html([*self._summary(), [titles, *rows, *[["..."]] * (len(self) > 10)]])


def live_model(portfolio: Portfolio, model: DependenceModel) -> DependenceModel:
    """Return the model of the names that have not defaulted."""
    if not isinstance(portfolio, Portfolio):
        raise TypeError(f"portfolio must be a Portfolio, got {portfolio!r:.80}")
    size, live = len(portfolio), len(portfolio.notional[portfolio._live])
    if not live:
        raise ValueError("every name of the portfolio has defaulted, so nothing is at risk")
    if check_model(model).dim not in (size, live):
        of_which = f", of which {live} are live" * (live < size)
        raise ValueError(f"the portfolio has {size} names{of_which}, but model.dim is {model.dim}")
    require_same_order(model._pandas_index, portfolio._pandas_index, "the portfolio")
    return model if model.dim == live else model.marginal(portfolio._live)


def replacing_hazards(portfolio: Portfolio, model: DependenceModel) -> Margins | None:
    """Return the hazards that replace the margins of a model of the live names, if any do."""
    hazards, before = portfolio._live_hazards, model._conditioned_from
    if before is None:
        return hazards
    is_bare = before.are_all(UniformMargin)
    if is_bare or not (hazards is None or MarginMap(before, hazards).is_identity):
        how = "as a bare copula" if is_bare else "on other margins than the portfolio's hazards"
        raise ValueError(
            "a conditioned model keeps its own margins, where most of the contagion lies, but this "
            f"one was conditioned {how}; call with_margins first, as in "
            "model.with_margins(portfolio.hazard).given(...)"
            + ", and give it the names that the portfolio marks as defaulted"
            * bool(portfolio.defaulted.any())
        )
    return None


def default_times(portfolio: Portfolio, model: DependenceModel) -> DependenceModel:
    """Return the law of the default times of the portfolio's live names."""
    model = live_model(portfolio, model)
    if (hazards := replacing_hazards(portfolio, model)) is not None:
        joined = model.with_margins(hazards)
        try:
            joined._on_margins.map.backward(np.ones((1, model.dim)))
        except NoExactMethodError as error:
            raise ValueError(
                "the portfolio's hazards cannot replace this model's margins, whose quantiles are "
                "not known; use a portfolio without hazards, and set the rates in the model"
            ) from error
        return joined
    if isinstance(model, Copula):
        raise ValueError(
            "a bare copula has no default times: give the portfolio a hazard or a "
            "default_probability, or use model.with_margins(...)"
        )
    return model
