"""Which columns of a file are times, statuses, entry times, clusters or counts."""

import re
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables import any_columns
from mocopula._tables.headers import words_of
from mocopula._tables.table import Table

#: The words in a title that give its column a role, if no option does. The first match counts.
_ROLES = {
    "censored": "censored",
    "observed": "observed|status|events?|died|dead|failed|delta",
    "entry": "entry|start",
    "cluster": "cluster|id|litter|cage|family|household|couple|pair|patient|subject|centre|center",
    "defaults": "defaults",
    "obligors": "obligors|issuers|firms",
    "period": "period|year|quarter|month|date",
    "rating": "rating|class|grade",
    "times": "times?|exit|stop|duration|lifetime|futime",
}
#: These mark times only if no title has a plainer word, as an age has a unit too.
_UNITS = "years|months|weeks|days|hours|minutes"
#: In place of a column, for a name that is never censored.
NONE = "none"


@dataclass(frozen=True)
class Frame:
    """Columns with their titles, as the fits read a data frame."""

    columns: list[str]
    values: FloatArray

    def __array__(self, dtype: Any = None, copy: Any = None) -> FloatArray:
        return self.values.astype(dtype or float)

    @classmethod
    def of(cls, titles: list[str], found: dict[str, FloatArray]) -> "Frame":
        return cls(titles, np.column_stack([found[title] for title in titles]))


def _has_word(title: str, known: str) -> bool:
    return any(re.fullmatch(rf"({known})\d*", word) for word in words_of(title))


def _role(title: str) -> str | None:
    role = next((role for role, known in _ROLES.items() if _has_word(title, known)), None)
    is_time_to_event = _has_word(title, _ROLES["times"]) and _has_word(title, "events?")
    return "times" if role == "observed" and is_time_to_event else role


def _stem(title: str) -> str:
    """Return what is left of a title without the words of any role."""
    return "".join(
        re.sub(rf"^({'|'.join([*_ROLES.values(), _UNITS, 'to'])})(?=\d*$)", "", w)
        for w in words_of(title)
    )


class Layout:
    """The roles that the options give, and for the rest those that the titles suggest."""

    def __init__(self, table: Table, options: Namespace) -> None:
        self._table, self._options, titles = table, options, list(table.cells)
        self._header = ", ".join(titles)
        self.roles = {role: self._given(role) for role in (*_ROLES, "covariates")}
        self._free = [
            title for title in titles if all(title not in own for own in self.roles.values())
        ]
        found = {role: [title for title in self._free if _role(title) == role] for role in _ROLES}
        self.has_counts = all(self.roles[role] or found[role] for role in ("defaults", "obligors"))
        if self.has_counts:
            for role in "defaults", "obligors", "period", "rating":
                self.roles[role] = self.roles[role] or found[role]
        else:
            self._find_lifetimes(found)
        for role in (
            ("defaults", "obligors", "period", "rating") if self.has_counts else ("cluster",)
        ):
            if len(self.roles[role]) > 1:
                raise ValueError(
                    f"the {role} may be {' or '.join(self.roles[role])}; choose with --{role}"
                )

    def _given(self, role: str) -> list[str]:
        given, titles = getattr(self._options, role) or [], list(self._table.cells)
        by_words = {"".join(words_of(title)): title for title in titles}
        chosen = []
        for title in [given] if isinstance(given, str) else given:
            own = title if title in titles else by_words.get("".join(words_of(title)))
            if own is None and not (
                title == NONE and role in ("observed", "censored", "entry", "cluster")
            ):
                raise ValueError(
                    f"--{role} names {title!r:.40}, but the header has {self._header:.200}"
                )
            chosen.append(own or NONE)
        return chosen

    def _find_lifetimes(self, found: dict[str, list[str]]) -> None:
        roles, table = self.roles, self._table
        if not roles["times"]:
            plain = [
                t for t in self._free if _role(t) is None and any_columns.holds_numbers(table, t)
            ]
            with_units = [t for t in self._free if _role(t) is None and _has_word(t, _UNITS)]
            roles["times"] = found["times"] or with_units or plain or found["period"]
        if not roles["times"]:
            raise ValueError(f"no column holds times; the header has {self._header:.200}")
        if len(roles["times"]) == 1:
            roles["cluster"] = roles["cluster"] or found["cluster"]
        roles["cluster"] = [title for title in roles["cluster"] if title != NONE]
        if not (roles["observed"] or roles["censored"]):
            roles["observed"], roles["censored"] = (
                self._paired(role, found[role]) for role in ("observed", "censored")
            )
        if roles["observed"] and roles["censored"]:
            raise ValueError("give either --observed or --censored")
        roles["entry"] = roles["entry"] or self._paired("entry", found["entry"])
        for role in "observed", "censored", "entry":
            if (
                len(roles[role]) not in (0, len(roles["times"]))
                and roles[role] != [NONE]
                and (role, len(roles[role])) != ("entry", 1)
            ):
                raise self._unpaired(role, roles[role])

    def _unpaired(self, role: str, titles: list[str]) -> ValueError:
        return ValueError(
            f"it is not clear which of the times {', '.join(self.roles['times']):.120} go with "
            f"{', '.join(titles):.120}; name the times with --times, and a column or {NONE} for "
            f"each of them with --{role}"
        )

    def _paired(self, role: str, titles: list[str]) -> list[str]:
        """Return the titles in the order of the times whose words they share."""
        times, by_stem = self.roles["times"], {_stem(title): title for title in titles}
        if (
            not titles
            or len(titles) == len(times) == 1
            or (role == "entry" and list(by_stem) == [""])
        ):
            return titles
        stems = list(map(_stem, times))
        if (
            len(by_stem) < len(titles)
            or len(set(stems)) < len(stems)
            or not set(by_stem) <= set(stems)
        ):
            raise self._unpaired(role, titles)
        return [by_stem.get(stem, NONE) for stem in stems]

    def describe(self) -> str:
        """Say which column gave what, and which were left out."""
        used = {title for own in self.roles.values() for title in own}
        parts = [f"{role}: {', '.join(own):.100}" for role, own in self.roles.items() if own]
        unread = ", ".join(title for title in self._table.cells if title not in used)
        text = "; ".join(parts + [f"not used: {unread:.100}"] * bool(unread))
        if self.has_counts or self.roles["observed"] or self.roles["censored"]:
            return text
        flags = [
            t
            for t in self._table.cells
            if t not in used and any_columns.holds_flags(self._table, t)
        ]
        advice = (
            f"\nEvery time counts as a failure. If {' or '.join(flags):.100} tells which are, "
            "name it with --observed or --censored."
        )
        return text + advice * bool(flags)

    def lifetimes(self) -> dict[str, Any]:
        """Return the data as keywords of `inference.fit`."""
        roles, table = self.roles, self._table
        categories = [t for t in roles["covariates"] if not any_columns.holds_numbers(table, t)]
        lows = dict.fromkeys([t for t in roles["covariates"] if t not in categories], -np.inf)
        lows |= dict.fromkeys(roles["times"], -np.inf if self._options.ranks else 0.0)
        lows |= dict.fromkeys([t for t in roles["entry"] if t != NONE], 0.0)
        flags = [title for title in roles["observed"] + roles["censored"] if title != NONE]
        found = any_columns.numbers(table, lows, flags)
        found |= {title: np.array(any_columns.labels(table, title)) for title in categories}
        data: dict[str, Any] = {"times": Frame.of(roles["times"], found)}
        zeros = np.zeros(len(table.rows))
        if flags:
            own = found | {NONE: zeros + bool(roles["observed"])}
            values = Frame.of(roles["observed"] or roles["censored"], own).values
            data["observed"] = values if roles["observed"] else 1 - values
        if set(roles["entry"]) - {NONE}:
            data["entry"] = Frame.of(roles["entry"], found | {NONE: zeros}).values
            for title, late in zip(
                roles["times"], (data["entry"] > data["times"].values).T, strict=True
            ):
                table.refuse(title, late, "is before its entry")
        if roles["covariates"]:
            data["covariates"] = {title: found[title] for title in roles["covariates"]}
        if roles["cluster"]:
            data["clusters"] = any_columns.labels(table, roles["cluster"][0])
        return data

    def counts(self) -> tuple[Any, Any]:
        """Return the defaults and the obligors, with a row for each period."""
        roles, table = self.roles, self._table
        titles = roles["defaults"] + roles["obligors"]
        found = any_columns.numbers(table, dict.fromkeys(titles, 0.0))
        for title in titles:
            table.refuse(title, found[title] % 1 > 0, "is no whole number")
        table.refuse(titles[0], found[titles[0]] > found[titles[1]], "is more than the obligors")
        if roles["rating"] and not roles["period"]:
            raise ValueError("counts by rating need a column of periods; name it with --period")
        periods = (
            any_columns.labels(table, roles["period"][0]) if roles["period"] else list(table.rows)
        )
        classes = (
            any_columns.labels(table, roles["rating"][0])
            if roles["rating"]
            else [""] * len(periods)
        )
        rows, columns = (
            {key: place for place, key in enumerate(dict.fromkeys(own))}
            for own in (periods, classes)
        )
        places = [rows[key] for key in periods], [columns[key] for key in classes]
        is_repeat = np.ones(len(periods), dtype=bool)
        is_repeat[np.unique(np.transpose(places), axis=0, return_index=True)[1]] = False
        if is_repeat.any():
            table.refuse(
                roles["period"][0],
                is_repeat,
                "comes twice for one class; name the classes with --rating",
            )
        tables = np.zeros((2, len(rows), len(columns)))
        tables[:, *places] = [found[title] for title in titles]
        first, second = (
            Frame(list(map(str, columns)), own) if roles["rating"] else own[:, 0] for own in tables
        )
        return first, second
