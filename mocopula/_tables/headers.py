"""Recognising the titles of columns."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from typing import Any, NamedTuple

_UNIT_WORDS = {"%": 2, "percent": 2, "pct": 2, "percentage": 2, "‰": 3, "bp": 4, "bps": 4}
# Currencies and their multiples stay the unit of every result.
_IDLE_WORDS = re.compile(
    "in|of|the|years?|yrs|fraction|decimal|eur|usd|gbp|chf|jpy|cad|aud|sek|nok|dkk|pln|cny|inr|"
    "[km]|mm|mn|mio|bn|000s?|thousands?|millions?"
)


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


def words_of(title: Any) -> list[str]:
    text = unicodedata.normalize("NFKC", str(title)[:200])
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text).casefold()
    return re.findall(r"[^\W_]+|[%‰]", re.sub(r"basis[\s_]*points?", " bp ", text))


def _split(title: Any) -> tuple[str, int]:
    """Return a title without its case, spacing and unit, and that unit's power of ten."""
    words = words_of(title)
    kept = (word for word in words if word not in _UNIT_WORDS and not _IDLE_WORDS.fullmatch(word))
    return "".join(kept), max((_UNIT_WORDS.get(word, 0) for word in words), default=0)


def _stems(titles: str) -> list[str]:
    return [_split(title)[0] for title in titles.split(",") if title]


@dataclass(frozen=True, eq=False)
class Schema:
    """The columns that one kind of table may have."""

    columns: dict[str, Column]

    @cached_property
    def _titles(self) -> list[dict[str, str]]:
        """From each title to its column's key: the proper ones, and the stand-ins."""
        proper: dict[str, str] = {}
        stand_ins: dict[str, str] = {}
        for key, column in self.columns.items():
            proper |= dict.fromkeys(_stems(f"{key},{column.synonyms}"), key)
            stand_ins |= dict.fromkeys(_stems(column.stand_ins), key)
        return [proper, stand_ins]

    def score(self, titles: Sequence[Any]) -> int:
        """Count the columns that a row names."""
        stems = {_split(title)[0] for title in titles[:2000]}
        return len({known[stem] for known in self._titles for stem in stems if stem in known})

    def match(self, titles: Sequence[Any]) -> dict[str, tuple[int, int]]:
        """Return each column's place, and the power of ten of its title's unit."""
        found: dict[str, tuple[int, int]] = {}
        parts, seen = [_split(title) for title in titles], set()
        for title in (str(title).strip().casefold() for title in titles):
            # pandas renames a second "pd" to "pd.1".
            if title and title.removesuffix(".1") in seen:
                raise ValueError(f"column {title!r:.40}: it appears twice")
            seen.add(title)
        proper: set[str] = set()
        for is_stand_in, known in enumerate(self._titles):
            for place, (stem, power) in enumerate(parts):
                if (key := known.get(stem)) is None or (power and not self.columns[key].is_ratio):
                    continue
                is_weaker = is_stand_in and (key in proper or self.columns[key].low is None)
                if key in found and not is_weaker:
                    raise ValueError(
                        f"column {titles[place]!r:.40}: the {key} appears twice, here and as "
                        f"{titles[found[key][0]]!r:.40}"
                    )
                found.setdefault(key, (place, power))
            proper = set(found)
        return found

    def is_stand_in(self, title: Any) -> bool:
        return _split(title)[0] in self._titles[1]

    def lookalike(self, titles: Sequence[Any], key: str) -> Any:
        """Return a title that is unknown but may mean this column, or None."""
        stems = [stem for stem, own in self._titles[0].items() if own == key]
        for title in titles:
            stem, words = _split(title)[0], words_of(title)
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
