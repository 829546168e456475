"""Recognising the titles of columns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from typing import Any, NamedTuple

from mocopula._tables.units import CURRENCY_CODES, MULTIPLES, TIME_UNIT, currencies_in, with_signs

_UNIT_WORDS = {"%": 2, "‰": 3, "bp": 4}
# Currencies and their multiples stay the unit of every result. A title's b, t or cr seldom is one.
_IDLE_WORDS = re.compile(
    rf"in|of|the|years?|yrs|fraction|decimal|[kmt]?(?:euros?|{CURRENCY_CODES})(?:[km]|bn)?|"
    + "|".join(word for word in MULTIPLES if word not in ("b", "t", "cr"))
)
#: These alone stand in for the title of a column of times.
_TIME_TITLES = ["days"], ["weeks"], ["months"], ["years"]


class Column(NamedTuple):
    """What a column holds. Without a range it is text."""

    #: Its other titles, separated by commas.
    synonyms: str = ""
    low: float | None = None
    high: float = float("inf")
    #: Whether it may be given in percent or in basis points.
    is_ratio: bool = False
    #: Titles that count only if no other does.
    stand_ins: str = ""
    #: Above this, a number without a unit has most likely lost it.
    most_bare: float = float("inf")
    #: Whether its values in percent are commonly below 1 too, so that their size shows no unit.
    is_small: bool = False
    #: Whether it holds lengths of time, which a title or a cell may give in any unit.
    is_time: bool = False
    #: Whether its values add up, so that one cell cannot stand for several rows.
    is_amount: bool = False
    #: Whether it is used only together with others. It may then appear twice until it is used.
    is_optional: bool = False
    #: What an empty cell means, if it may be empty.
    blank: float | None = None


def words_of(title: Any) -> list[str]:
    text = unicodedata.normalize("NFKC", str(title)[:200])
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text).casefold()
    text = re.sub(r"\bp\. ?a\b|per (?:annum|year)", " year ", text)
    return re.findall(r"[^\W_]+|[%‰]", with_signs(text))


def split_title(title: Any) -> tuple[str, int]:
    """Return a title without its case, spacing and unit, and that unit's power of ten."""
    words = words_of(title)
    kept = (word for word in words if word not in _UNIT_WORDS and not _IDLE_WORDS.fullmatch(word))
    return "".join(kept), max((_UNIT_WORDS.get(word, 0) for word in words), default=0)


def is_unit(text: str) -> bool:
    """Tell whether a cell of a header holds nothing but a unit."""
    rest = [word for word in words_of(text) if not re.fullmatch(f"{TIME_UNIT}|pa", word)]
    has_any = bool(words_of(text) or currencies_in(text) or text in ("-", "–"))
    return has_any and not split_title(" ".join(rest))[0]


def _stems(titles: str) -> list[str]:
    return [split_title(title)[0] for title in titles.split(",") if title]


@dataclass(frozen=True, eq=False)
class Schema:
    """The columns that one kind of table may have."""

    columns: dict[str, Column]
    #: Columns without which a sheet is not surely the one that is wanted.
    telling: tuple[str, ...] = ()

    @cached_property
    def _titles(self) -> list[dict[str, str]]:
        """From each title to its column's key: the proper ones, and the stand-ins."""
        proper: dict[str, str] = {}
        stand_ins: dict[str, str] = {}
        for key, column in self.columns.items():
            proper |= dict.fromkeys(_stems(f"{key},{column.synonyms}"), key)
            stand_ins |= dict.fromkeys(_stems(column.stand_ins), key)
        return [proper, stand_ins]

    def _key_among(self, known: dict[str, str], title: Any) -> str | None:
        stem, power = split_title(title)
        if known is self._titles[1] and words_of(title) in _TIME_TITLES:
            times = (k for k, own in self.columns.items() if own.is_time and not own.is_optional)
            return next(times, None)
        if (key := known.get(stem)) is None:
            rest = (word for word in words_of(title) if not re.fullmatch(TIME_UNIT, word))
            key = known.get(split_title(" ".join(rest))[0])
            return key if key and self.columns[key].is_time and not power else None
        return key if self.columns[key].is_ratio or not power else None

    def key_of(self, title: Any) -> str | None:
        """Return the column that a title names."""
        return self._key_among(self._titles[0], title) or self._key_among(self._titles[1], title)

    def is_wanted(self, title: Any) -> bool:
        """Tell whether the cells under a title may matter, whatever they look like."""
        return bool(self.key_of(title))

    def score(self, titles: Sequence[Any]) -> int:
        """Count the columns that a row names."""
        texts = {title for title in titles[:2000] if isinstance(title, str) and title}
        return len(set(map(self.key_of, texts)) - {None})

    def merit(self, keys: set[str], has_numbers: bool) -> int:
        """Rank a sheet with these columns. Sheets of the highest rank may all hold the table."""
        return min(len(keys), 2)

    def match(self, titles: Sequence[Any]) -> dict[str, tuple[int, int]]:
        """Return each column's place, and the power of ten of its title's unit."""
        found: dict[str, tuple[int, int]] = {}
        seen = set()
        for title in (str(title).strip().casefold() for title in titles):
            # pandas renames a second "pd" to "pd.1".
            if (first := title.removesuffix(".1")) in seen and self._is_needed(first):
                raise ValueError(f"column {title!r:.40}: it appears twice")
            seen.add(title)
        proper: set[str] = set()
        for is_stand_in, known in enumerate(self._titles):
            for place, title in enumerate(titles):
                if (key := self._key_among(known, title)) is None:
                    continue
                is_weaker = is_stand_in and (key in proper or self.columns[key].low is None)
                if key in found and not is_weaker and not self.columns[key].is_optional:
                    raise ValueError(
                        f"column {title!r:.40}: the {key} appears twice, here and as "
                        f"{titles[found[key][0]]!r:.40}"
                    )
                found.setdefault(key, (place, split_title(title)[1]))
            proper = set(found)
        return found

    def _is_needed(self, title: str) -> bool:
        key = self._key_among(self._titles[0], title) if self.columns else title
        return bool(key) and not getattr(self.columns.get(str(key)), "is_optional", False)

    def is_label(self, title: Any) -> bool:
        """Tell whether a title is that of a column of text."""
        return (key := self.key_of(title)) in self.columns and self.columns[str(key)].low is None

    def is_named_in(self, key: str, text: str) -> bool:
        """Tell whether a sentence speaks of a column."""
        words = [re.sub("ies$", "y", word) for word in words_of(text)]
        runs = ("".join(words[i : i + n]) for i in range(len(words)) for n in (1, 2, 3))
        return any(
            key in (self._titles[0].get(r), self._titles[0].get(r[:-1] * (r[-1] == "s")))
            for r in runs
        )

    def is_stand_in(self, title: Any) -> bool:
        return split_title(title)[0] in self._titles[1]

    def lookalike(self, titles: Sequence[Any], key: str) -> Any:
        """Return a title that is unknown but may mean this column, or None."""
        stems = [stem for stem, own in self._titles[0].items() if own == key]
        for title in titles:
            stem, words = split_title(title)[0], words_of(title)
            if any(
                own in words
                or (
                    len(own) > 4
                    and (own in stem or SequenceMatcher(None, own, stem).ratio() > 0.75)
                )
                for own in stems
            ):
                return title
        return None
