"""A table's columns, and their conversion to numbers and labels."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula._tables.cells import NO_VALUE, SPREADSHEET_ERROR, cell_text, is_number, title_of
from mocopula._tables.headers import Column, Schema, is_unit, split_title, words_of
from mocopula._tables.numbers import Numerals, is_numeral, may_hold_numbers, shifted
from mocopula._tables.remarks import stated_power, stated_time_unit
from mocopula._tables.text import warn
from mocopula._tables.units import (
    TIME_UNIT,
    currencies_in,
    in_years,
    is_currency_name,
    money_unit,
    scale_of,
    time_unit_among,
    without_multiples,
    years_of,
)
from mocopula._tables.workbooks.formats import FRACTION, Section, is_plain, sections
from mocopula._tables.workbooks.styles import SheetStyles

#: A label such as "Total" would stand in one of so many first columns.
LEADING = 3
_COUNTER = re.compile(r"|.*\b(?:id|no|nr|number|rank|index|row|line|unnamed \d+)")


def is_worth_keeping(place: int, cells: Any) -> bool:
    """Tell whether a column that is not read could hold a label of totals, a value or a unit."""
    return place < LEADING or may_hold_numbers(cells) or holds_units(cells)


def holds_units(cells: Any) -> bool:
    """Tell whether most of a column's first filled cells are currencies or units of time."""
    texts = list(islice((text for text in map(cell_text, cells[:5000]) if text.strip("-–")), 20))
    units = ((is_unit(text) and not is_numeral(text)) or is_currency_name(text) for text in texts)
    return 2 * sum(units) > len(texts)


def check_decimal(decimal: str | None) -> str | None:
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", got {decimal!r:.40}')
    return decimal


@dataclass
class Table:
    """The known columns of a table. Errors name the row and the column."""

    schema: Schema
    titles: Sequence[Any]
    places: dict[str, tuple[int, int]]
    cells: dict[str, Any]
    #: The number by which the user knows each row.
    rows: Sequence[int]
    #: The decimal mark, if the user gave one.
    decimal: str | None = None
    #: Whether a point is the decimal mark unless a cell shows otherwise.
    presumes_point: bool = True
    #: Whether a number may be shown as a percentage, in a workbook whose formats are not known.
    may_show_percent: bool = False
    #: Whether every cell is text without blanks around it.
    is_text: bool = False
    #: By their places, the first columns and those that may hold numbers, known or not.
    others: dict[int, Any] = field(default_factory=dict)
    #: The levels of a frame's index, which a file would show as its first columns.
    index: list[Any] = field(default_factory=list)
    #: The workbook's sheet, and its number formats.
    sheet: str | None = None
    styles: SheetStyles | None = None
    #: By place, the power of ten of a unit in the header that may or may not span the column.
    nearby_units: dict[int, int] = field(default_factory=dict)
    #: The lines of text above and below the table.
    remarks: list[str] = field(default_factory=list)
    #: The other sheets that hold a table with some of the same columns.
    rivals: list[str] = field(default_factory=list)
    #: What was taken for granted, and what the user must hear of.
    assumed: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: For each column that `numbers` has read: which cells had no unit, and any currency.
    is_bare: dict[str, BoolArray] = field(default_factory=dict)
    currencies: dict[str, str] = field(default_factory=dict)

    def __contains__(self, key: str) -> bool:
        return key in self.cells

    @property
    def unread(self) -> list[tuple[int, Any]]:
        """The places and the titles of the columns that are not read."""
        used = {place for place, _ in self.places.values()}
        return [(place, title) for place, title in enumerate(self.titles) if place not in used]

    @property
    def unknown(self) -> list[Any]:
        """Those of their titles that are not empty."""
        return [title for _, title in self.unread if cell_text(title)]

    def give_warnings(self) -> None:
        while self.warnings:
            warn(self.warnings.pop(0))

    def loose_numbers(self, place: int, count: int | None = None) -> FloatArray | None:
        """Return the first cells of one of the `others`, if all are numbers. An empty one is 0."""
        schema = Schema({"own": Column(low=-math.inf, is_ratio=True, blank=0.0)})
        cells = {"own": self.others[place][:count]}
        for decimal in self.decimal or ".,":
            try:
                return Table(
                    schema, [""], {"own": (0, 0)}, cells, self.rows, decimal, is_text=self.is_text
                ).numbers()["own"]
            except ValueError:
                continue
        return None

    def subset(self, indices: list[int]) -> "Table":
        """Return some rows of the columns that are read. Warnings go to the same list."""
        cells = {key: [own[index] for index in indices] for key, own in self.cells.items()}
        return replace(self, cells=cells, rows=[self.rows[i] for i in indices], others={}, index=[])

    def readings(self, key: str) -> list["Table"]:
        """Return the table once for each column that could give a key, with that one chosen."""
        rivals = [place for place in self.others if self.schema.key_of(self.titles[place]) == key]
        titles = ["" if place in rivals else title for place, title in enumerate(self.titles)]
        return [
            replace(
                self,
                titles=[*titles[:place], self.titles[place], *titles[place + 1 :]],
                places=self.places | {key: (place, 0)},
                cells=self.cells | {key: self.others[place]},
            )
            for place in rivals
        ]

    def _could_hold(self, place: int, most: float) -> bool:
        if not may_hold_numbers(self.others.get(place, [])):
            return False
        if (values := self.loose_numbers(place, 5000)) is None:
            return True
        is_counter = len(values) > 1 and values[0] in (0, 1) and (np.diff(values) == 1).all()
        title = title_of(self.titles[place])
        is_counter = is_counter and (not place or _COUNTER.fullmatch(" ".join(words_of(title))))
        return bool(values.max() <= most and not is_counter)

    def could_give(self, most: float, ignored: Sequence[int] = ()) -> list[str]:
        """Name the unread columns of numbers up to a size."""
        return [
            f"{title_of(title)!r:.40}" if title_of(title) else f"column {place + 1}"
            for place, title in self.unread
            if place not in ignored and self._could_hold(place, most)
        ]

    def use_default(
        self, key: str, default: float, most: float, ignored: Sequence[int] = (), words: str = ""
    ) -> None:
        """Note a default, and warn if an unread column or a remark could give the value."""
        self.assumed.append(f"every {key} is {default:g}")
        lines = (text for text in self.remarks if re.search(rf"(?i)\b(?:{words or key}).*\d", text))
        if suspects := self.could_give(most, ignored) + [f"the line {own!r:.60}" for own in lines]:
            self.warnings.append(
                f"no column gives the {key}, so it is {default:g} throughout; if "
                f"{' or '.join(suspects[:12])} does, make it a column {key}"
            )

    def _require_single(self, key: str) -> None:
        if getattr(self.schema.columns.get(key), "is_optional", False):
            own = self.title(key)
            for title in (each for each in self.unknown if self.schema.key_of(each) == key):
                if self.schema.is_stand_in(title) == self.schema.is_stand_in(own):
                    raise ValueError(
                        f"column {title!r:.40}: the {key} appears twice, here and as {own!r:.40}"
                    )

    def formats_of(self, key: str) -> list[tuple[Section, IndexArray]]:
        """Return what number formats add to a column's numbers, each with its rows' positions."""
        found = []
        for code, lines in self.styles.formats(self.places[key][0]).items() if self.styles else ():
            if not is_plain(code):
                rows = np.flatnonzero(np.isin(self.rows, lines))
                cells = map(self.cells[key].__getitem__, rows.tolist())
                values = np.array([cell if is_number(cell) else np.nan for cell in cells], float)
                rows, values = rows[~np.isnan(values)], values[~np.isnan(values)]
                found += [
                    (own, rows[among]) for own, among in sections(code, values) if among.any()
                ]
        return found

    def convert_tenors(self, key: str) -> None:
        """Replace the cells that name their unit of time by years. `numbers` converts the rest."""
        self._require_single(key)
        cells, self.is_text = list(self.cells[key]), False
        for (text, *_), rows in self.formats_of(key):
            for index in (
                index for index in rows if is_number(cells[index]) and years_of(f"1{text}")
            ):
                cells[index] = f"{cell_text(cells[index])}{text}"
        beside = [cell_text(cell).lower() for cell in self.others.get(self.places[key][0] + 1, [])]
        if any(beside) and all(re.fullmatch(f"{TIME_UNIT}|", unit) for unit in beside):
            texts = zip(map(cell_text, cells), beside, strict=True)
            cells = [text + unit * is_numeral(text) for text, unit in texts]
        has_unit = np.zeros(len(cells), dtype=bool)
        for index, cell in enumerate(cells):
            if isinstance(cell, str) and re.search("[a-df-zA-DF-Z]", cell):
                if (years := years_of(cell)) is None:
                    raise self.fault(
                        key, index, "is neither years nor a tenor such as ON, 1W, 3M or 10Y"
                    )
                cells[index], has_unit[index] = years, True
        self.cells[key], self.is_bare[key] = cells, ~has_unit

    def title(self, key: str) -> str:
        return title_of(self.titles[self.places[key][0]])

    def fault(self, key: str, index: int, cause: str) -> ValueError:
        """Return the error for one cell."""
        cell = cell_text(self.cells[key][index])
        found = f"{cell!r:.40} {cause}" if cell else "the cell is empty"
        return ValueError(f"row {self.rows[index]}, column {self.title(key)}: {found}")

    def refuse(self, key: str, bad: BoolArray, cause: str) -> None:
        """Raise the error for the first bad cell of a column, if there is one."""
        if bad.any():
            raise self.fault(key, int(bad.argmax()), cause)

    def require(self, *keys: str) -> None:
        if missing := [key for key in keys if key not in self]:
            titles = ", ".join(filter(None, map(cell_text, self.titles)))
            raise ValueError(f"there is no column {missing[0]}; the header has {titles:.120}")

    def texts(self, key: str, *, may_lack: bool = False) -> list[str]:
        """Return a column of labels."""
        self._require_single(key)
        cells = self.cells[key] if self.is_text else list(map(cell_text, self.cells[key]))
        for section, rows in self.formats_of(key):
            for index in rows.tolist() if section.width else ():
                cells[index] = cells[index].zfill(section.width)
        if (
            "#" in (text := "\n".join(cells))
            and (found := SPREADSHEET_ERROR.search(text))
            and found[0] in cells
        ):
            raise self.fault(key, cells.index(found[0]), "is a spreadsheet's error")
        if not (may_lack or all(cells)):
            raise self.fault(key, cells.index(""), "")
        return cells

    def blanks(self, key: str) -> BoolArray:
        cells = self.cells[key]
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            return np.isnan(cells)
        texts = cells if self.is_text else list(map(cell_text, cells))
        if NO_VALUE.isdisjoint(texts):
            return np.zeros(len(texts), dtype=bool)
        return np.array(list(map(NO_VALUE.__contains__, texts)))

    def _split(self, key: str) -> tuple[Numerals, FloatArray]:
        """Return a column's text cells, and the values of the others with NaN for text."""
        cells = self.cells[key]
        if self.schema.columns[key].blank is not None and (blanks := self.blanks(key)).any():
            cells = np.where(
                blanks, "0" if self.is_text else 0.0, np.array(cells, dtype=object)
            ).tolist()
        if self.is_text:
            return Numerals(cells), np.full(len(cells), np.nan)
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            self.refuse(key, np.isnan(cells), "")
            return Numerals(["0"]), cells.astype(float)
        values = np.array([float(cell) if is_number(cell) else np.nan for cell in cells])
        texts = ["0"] * len(cells)
        for index in np.flatnonzero(np.isnan(values)):
            texts[index] = cell_text(cells[index])
        return Numerals(texts), values

    def _decimal_mark(self, columns: dict[str, Numerals]) -> str:
        """Return the one mark under which every cell is a number."""

        def first(find: Any, argument: str) -> tuple[str, int] | None:
            found = ((key, find(column, argument)) for key, column in columns.items())
            return next(((key, index) for key, index in found if index is not None), None)

        misfits = {mark: first(Numerals.first_misfit, mark) for mark in self.decimal or ".,"}
        marks = [mark for mark, misfit in misfits.items() if misfit is None]
        if len(marks) == 2 and (
            doubt := first(Numerals.first_with, "," if self.presumes_point else ",.")
        ):
            raise self.fault(
                *doubt,
                "is ambiguous, as no other cell shows whether that mark is for decimals or for "
                "thousands; give the decimal mark with the option decimal",
            )
        if marks:
            return marks[0]
        cells = [misfit for misfit in misfits.values() if misfit]
        given = f" with the decimal mark {self.decimal!r}" if self.decimal else ""
        for key, index in cells:
            if not any(columns[key].fits(index, mark) for mark in misfits):
                raise self.fault(key, index, f"is not a number{given}")
        (key, index), (other, place) = sorted(cells, key=lambda cell: -cell[1])
        shown = cell_text(self.cells[other][place])
        raise self.fault(
            key, index, f"has another decimal mark than {shown!r:.40} in row {self.rows[place]}"
        )

    @staticmethod
    def divided(values: FloatArray, power: int) -> FloatArray:
        """Divide by a power of ten, as if the decimal point were moved."""
        distinct, places = np.unique(values, return_inverse=True)
        moved = [
            float(shifted(repr(x), power)) if math.isfinite(x) else x for x in distinct.tolist()
        ]
        return np.array(moved)[places]

    def _shown(
        self, key: str, given: FloatArray, power: int, formats: list[tuple[Section, IndexArray]]
    ) -> tuple[FloatArray, IndexArray, dict[str, int]]:
        """Return the numbers as they show, their own powers, and their other units."""
        if self.may_show_percent and power == 2 and np.nanmax(np.abs(given), initial=0) <= 2:
            cause = "may be a percentage or a fraction; store fractions, with no % in the title"
            self.refuse(key, np.abs(given) > 0, cause)
        shifts, own = np.full(len(given), power), np.zeros(len(given), dtype=np.intp)
        labels: dict[str, int] = {}
        is_amount = self.schema.columns[key].is_amount
        stated = scale_of(self.title(key)) * is_amount
        for (text, scale, _), rows in formats:
            if text == FRACTION:
                shifts[rows], own[rows] = 0, power and 2
                continue
            if scale:
                # Under "EAD (m)" the title describes what is shown, and not what is stored.
                if scale == stated and scale_of(text) in (0, scale):
                    shifts[rows] = scale
                text = without_multiples(text)
            if unit := split_title(text)[1]:
                shifts[rows] = own[rows] = unit
            elif (is_amount or currencies_in(text)) and (label := money_unit(text)):
                labels[label] = min(int(rows[0]), labels.get(label, len(given)))
        given = given.copy()
        for shift in np.unique(shifts[(shifts > 0) & ~np.isnan(given)]).tolist():
            given[shifts == shift] = self.divided(given[shifts == shift], shift)
        return given, own, labels

    def _check_currency(self, key: str, firsts: dict[str, int]) -> None:
        """Refuse cells in another currency than the title's, or than each other's."""
        labels = sorted(firsts, key=firsts.__getitem__)
        stated = currencies_in(self.title(key))
        for label in labels:
            is_foreign = stated and set(currencies_in(label)) - set(stated)
            if is_foreign or label != labels[0]:
                other = f"the title's {stated[0]}" if is_foreign else f"the {labels[0]} above it"
                raise self.fault(
                    key, firsts[label], f"is in {label}, another currency than {other}"
                )
        # Accountants mark only the first row, so a mark further down may set a row apart.
        if labels and not stated and firsts[labels[0]] and self.schema.columns[key].is_amount:
            self.warnings.append(
                f"row {self.rows[firsts[labels[0]]]}, column {self.title(key)}: this is in "
                f"{labels[0]}, and the rows above it, which name no currency, are taken to be too"
            )
        self.currencies[key] = next(iter(stated + labels), "")

    def _power(self, key: str, numerals: Numerals, given: FloatArray, mark: str) -> int:
        """Return the title's power of ten, or that of a unit elsewhere that the values bear out."""
        column, (place, power) = self.schema.columns[key], self.places[key]
        if power or not column.is_ratio:
            return power
        has_own = any(own for _, own in self.places.values())
        stated, is_named = stated_power(self.remarks, self.schema, key, self.title(key))
        if not (nearby := self.nearby_units.get(place) or stated * (is_named or not has_own)):
            return 0
        parsed, own = numerals.values(mark, 0)
        bare = np.abs(np.where(np.isnan(given), parsed * (own == 0), given))
        if bare.max() > 1 and (is_named or place in self.nearby_units):
            return nearby
        if column.is_small:
            unit = {2: "%", 3: "‰", 4: "bp"}[nearby]
            self.refuse(
                key,
                bare > 0,
                f"may be a fraction, or in {unit} as the text nearby says; "
                "put its unit, or the word fraction, in this column's title",
            )
        return 0

    def _time_unit(self, key: str) -> str | None:
        own = time_unit_among(words_of(self.title(key)))
        return own or stated_time_unit(self.remarks, self.schema, key)

    def _column(self, key: str, numerals: Numerals, given: FloatArray, mark: str) -> FloatArray:
        column, is_text = self.schema.columns[key], np.isnan(given)
        is_fraction = {"fraction", "decimal"} & set(words_of(self.title(key)))
        formats, power = self.formats_of(key), self.places[key][1]
        if not (is_fraction or any(own.text for own, _ in formats)):
            power = self._power(key, numerals, given, mark)
        parsed, own = numerals.values(mark, power)
        given, shown, labels = self._shown(key, given, power, formats)
        self._check_currency(key, labels | numerals.currencies())
        values, units = np.where(is_text, parsed, given), own + shown
        if column.is_time and (unit := self._time_unit(key)):
            values = np.where(self.is_bare[key], in_years(values, unit), values)
        if not column.is_ratio:
            self.refuse(key, units > 0, "has a unit that this column does not take")
        if power:
            self.refuse(key, (units > 0) & (units != power), "has another unit than the title")
        is_bare, low, high = units + power == 0, column.low or 0, column.high
        hint = "; for percent or basis points, put % or bp in the cell or the title"
        outside = ~((values >= low) & (values <= high) & np.isfinite(values))
        may_lack_unit = column.is_ratio and bool(is_bare[outside.argmax()])
        self.refuse(key, outside, f"is outside [{low:g}, {high:g}]{hint * may_lack_unit}")
        most = min(column.most_bare, 10 * np.abs(values[~is_bare]).max(initial=0) or math.inf)
        self.refuse(key, is_bare & (np.abs(values) > most), f"is too large for a fraction{hint}")
        self.is_bare[key] = is_bare & (not is_fraction)
        return values if column.blank is None else np.where(self.blanks(key), column.blank, values)

    def numbers(self, *, without: Sequence[str] = ()) -> dict[str, FloatArray]:
        """Return every numeric column that is present."""
        keys = [
            k for k in self.cells if self.schema.columns[k].low is not None and k not in without
        ]
        parts = {key: self._split(key) for key in keys}
        mark = self._decimal_mark({key: numerals for key, (numerals, _) in parts.items()})
        return {key: self._column(key, *parts[key], mark) for key in keys}
