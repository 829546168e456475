"""Finding rows of totals and subtotals, by their labels and by their sums."""

import math
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.table import LEADING, Table

_WORDS = (
    r"totals?|totale[ns]?|totaal|totalt|totaux|sum|summ?a|summe|somme|soma|all|portfolio|"
    r"gesamt\w*|insgesamt|zwischensumme|\w*ergebnis|razem|ogółem|celkem|összesen|toplam|"
    r"yhteensä|i alt|итого|всего|σύνολο|[合总總小][计計]|합계|소계"
)
_PREFIX = r"(?:grand |sub-? ?|sous[- ])?"
_IS_SUMMARY = re.compile(
    r"\W*(?:(?:[\w-]+ ){0,2}(?:average|avg|durchschnitt)|mean|median|mittelwert|moyenne|"
    r"m(?:in|ax)imum|(?:of which|thereof|davon|dont)\b.*)\W*"
)
_MAY_BE_TOTAL = re.compile(
    rf"{_IS_SUMMARY.pattern}|min|max|\W*{_PREFIX}(?:{_WORDS})\b.*|.*\b{_PREFIX}(?:total|summe|ergebnis)\W*"
)
_IS_TOTAL = re.compile(rf"\W*{_PREFIX}(?:{_WORDS})\W*")
# Each of the words holds one of these, which are quicker to find.
_STEMS = (
    "tota|sum|som|all|portfolio|average|mean|gesamt|ergebnis|razem|ogół|celkem|összesen|toplam|"
    "yhteensä|alt|итого|всего|σύνολο|计|計|계|avg|durchschnitt|median|mittelwert|moyenne|min|"
    "max|of which|thereof|davon|dont"
)
#: Sums that agree in so many digits are no coincidence.
_CONVINCING, _MOST_GROUPS = 3.5, 8


def labelled_totals(table: Table) -> dict[int, str]:
    """Return the rows with a label like that of a total, in the name or among the first columns."""
    found: dict[int, str] = {}
    skipped = {place for key, (place, _) in table.places.items() if key != "sector"}
    columns = [
        cells for place, cells in table.others.items() if place < LEADING and place not in skipped
    ]
    for cells in [*table.index, *columns, table.cells.get("name", [])]:
        texts = cells if table.is_text else list(map(str, cells))
        everything = "\0".join(texts).lower()
        if stems := [stem for stem in _STEMS.split("|") if stem in everything]:
            has_stem = re.compile("|".join(stems)).search
            labels = enumerate(text.lower()[:80].strip() for text in texts)
            suspects = (
                (i, text) for i, text in labels if has_stem(text) and _MAY_BE_TOTAL.fullmatch(text)
            )
            found.update(islice(suspects, 1000))
    return found


def _is_labelled_total(
    index: int, labels: dict[int, str], sums: FloatArray | None, count: int
) -> bool:
    """A firm may be called Total, so that label counts only beside a sum of the rows around it."""
    is_bare = bool(_IS_TOTAL.fullmatch(labels[index]))
    if _IS_SUMMARY.fullmatch(labels[index]):
        return True
    if labels[index] in ("min", "max"):
        return {"min", "max"} <= set(labels.values())
    if is_bare and (
        re.search("grand|sub|sous|zwischen|gesamt", labels[index])
        or (sums is None and index == count - 1)
    ):
        return True
    if sums is None:
        return False
    value, others = sums[index + 1] - sums[index], np.array(list(labels))
    # Firms such as Total Capital may follow a name with the same notional, but hardly twice.
    repeats = sum(i and math.isclose(2 * sums[i], sums[i - 1] + sums[i + 1]) for i in labels)
    is_chain = repeats > 1 and not np.allclose(np.diff(sums[:1000]), value)
    shortest = 1 if (labels[index].endswith("total") or is_chain) and not is_bare else 2
    starts, stops = np.append(0, others + 1), np.append(others, count)
    candidates = np.concatenate([
        sums[index] - sums[starts[starts <= index - shortest]],
        sums[stops[stops > index + 2]] - sums[index + 1],
        [sums[-1] - value] * (count > 2),
    ])  # fmt: skip
    # A total may have been rounded on its own.
    return bool((np.abs(candidates - value) < (0.02 if is_bare else 1e-3) * value).any())


def _resolution(values: FloatArray) -> float:
    """Return the largest power of ten of which all values are multiples."""
    top = math.floor(math.log10(values.max()))
    for power in range(top, top - 12, -1):
        if (
            np.abs((scaled := values / 10.0**power) - np.rint(scaled)).max()
            < 1e-13 * scaled.max() + 1e-9
        ):
            return 10.0**power
    return 10.0 ** (top - 11)


def _agreeing_digits(parts: FloatArray, total: float) -> float:
    """Return in how many digits a total is the sum of its parts, each of which may be rounded."""
    unit, gap = _resolution(np.append(parts[:1000], total)), abs(parts.sum() - total)
    if gap > unit * (0.5 + math.sqrt(len(parts))):
        return 0.0
    if gap < unit / 2:
        return math.log10(total / unit)
    digits = math.log10(total / (2 * gap + unit))
    return digits if digits > _CONVINCING else 0.0


def _sums_of_runs(notional: FloatArray) -> Iterator[tuple[int, int, float]]:
    """Yield the start, the row and the digits of each total in a chain of groups from the top."""
    start = 0
    for _ in range(_MOST_GROUPS):
        values = notional[start:]
        is_near = np.abs(np.cumsum(values)[:-1] - values[1:]) <= 1e-3 * values[1:]
        for size in (np.flatnonzero(is_near & (values[1:] > 0))[:5] + 1).tolist():
            if digits := _agreeing_digits(values[:size], values[size]):
                # A group of one is just a repeated value.
                if size > 1:
                    yield start, start + size, digits
                start += size + 1
                break
        else:
            return


def _shows_summary(ratios: list[FloatArray], run: slice, row: int) -> bool:
    """Tell whether a row's other figures could be means of a run's, or their sums."""
    within = (own[run].min() <= own[row] <= own[run].max() for own in ratios)
    added = (math.isclose(own[run].sum(), own[row], rel_tol=1e-3) for own in ratios)
    return (
        all(within)
        or (run.stop - run.start > 2 and all(added))
        or not any(own[row] for own in ratios)
    )


def _by_sums(
    notional: FloatArray, ratios: list[FloatArray], has_names: bool
) -> tuple[int, bool] | None:
    """Return a row that is the sum of those before it, and whether that can be no coincidence."""
    seen: dict[float, float] = {}
    rows = []
    for start, row, digits in _sums_of_runs(notional):
        if digits > _CONVINCING:
            return row, True
        if _shows_summary(ratios, slice(start, row), row):
            seen[notional[row]] = digits
            rows.append(row)
    if len(seen) > 1:
        return rows[0], sum(seen.values()) > _CONVINCING
    count, last = len(notional), notional[-1]
    if count < 3 or not last > 0 or not (digits := _agreeing_digits(notional[:-1], last)):
        is_new = rows and any(own[rows[0]] not in own[: rows[0]] for own in ratios)
        return (rows[0], False) if is_new else None
    if digits > _CONVINCING - 0.5:
        return count - 1, True
    if not _shows_summary(ratios, slice(0, count - 1), count - 1):
        return (count - 1, count > 10) if count > 3 else None
    # Among a few round numbers, an obligor's figures are those of another, but a mean is not.
    is_new = count > 10 or not ratios or any(own[-1] not in own[:-1] for own in ratios)
    is_sure = count > 3 and is_new and bool(np.ptp(notional[:-1]) or (count > 5 and not has_names))
    return (count - 1, is_sure) if count > 3 or digits > 1 else None


def _lone_subtotal(notional: FloatArray) -> int | None:
    """Return a row that is the sum of some run just before it, wherever that starts.

    Any row has a chance to match some run, so a longer book needs more digits.
    """
    needed = _CONVINCING - 1 + math.log10(len(notional))
    if not notional[:1000].any():
        return None
    unit, sums = _resolution(notional[:1000]), np.append(0, np.cumsum(notional))
    rows = np.flatnonzero(notional > unit * 10**needed)
    starts = np.searchsorted(sums, sums[rows] - notional[rows] - unit / 2)
    is_sum = (np.abs(sums[rows] - sums[starts] - notional[rows]) < unit / 2) & (starts < rows - 1)
    for start, row in islice(zip(starts[is_sum], rows[is_sum].tolist(), strict=True), 200):
        parts = notional[start:row]
        # Equal parts are the shares of one loan.
        if np.ptp(parts[parts > 0]) > unit and (
            _agreeing_digits(parts, notional[row]) > needed + math.log10(len(parts))
        ):
            return row
    return None


def check_no_totals(table: Table, numbers: dict[str, FloatArray], labels: dict[int, str]) -> None:
    """Refuse a row of totals, and warn of one that may be."""
    notional, count = numbers.get("notional"), len(table.rows)
    sums = None if notional is None else np.append(0, np.cumsum(notional))
    title = table.title("notional" if "notional" in table else next(iter(table.places)))
    if totals := [index for index in labels if _is_labelled_total(index, labels, sums, count)]:
        raise ValueError(
            f"row {table.rows[max(totals)]}, column {title}: this is a row of totals; remove it"
        )
    for index in (index for index, label in labels.items() if _IS_TOTAL.fullmatch(label)):
        # ALL and SUM are tickers.
        if (notional is None and "total" in labels[index]) or (
            notional is not None
            and count > 2
            and notional[index] >= notional.sum() / 3
            and np.ptp(notional)
        ):
            table.warnings.append(
                f"row {table.rows[index]}: this may be a row of totals, as its label says, but is "
                "read as an obligor"
            )
    for step in () if notional is None else (1, -1):
        ratios = [own[::step] for key, own in numbers.items() if key != "notional"]
        found = _by_sums(numbers["notional"][::step], ratios, "name" in table)
        if not found and (row := _lone_subtotal(numbers["notional"][::step])) is not None:
            found = row, False
        if found:
            place = f"row {table.rows[::step][found[0]]}, column {title}"
            cause = f"it is the sum of the rows {'above' if step > 0 else 'below'} it"
            if found[1]:
                raise ValueError(
                    f"{place}: this is a row of totals, as {cause}; remove it, or if it is an "
                    "obligor, move it among the others"
                )
            table.warnings.append(
                f"{place}: this may be a row of totals, as {cause}, but is read as an obligor"
            )
