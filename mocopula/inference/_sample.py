"""Observed lifetimes with their covariates and entry times, from wide or from long form."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula._tables.labels import aligned, aligned_tables, as_label, cells_of, is_missing
from mocopula.core._checks import check_memory
from mocopula.core._paths import Paths
from mocopula.inference._covariates import Encoding, check_independent
from mocopula.inference._data import check_paths, check_table, refuse


@dataclass(frozen=True, eq=False)
class Sample:
    """Arrays have an entry for each individual. A *row* is a set of dependent individuals."""

    times: FloatArray
    observed: BoolArray
    #: For each size of row, the individuals of those rows, in the shape ``(rows, size)``.
    blocks: list[IndexArray]
    #: The titles of the columns, or None for clusters.
    titles: list[Any] | None
    step: float | None = None
    entry: FloatArray | None = None
    covariates: FloatArray | None = None
    encoding: Encoding = field(default_factory=Encoding)
    #: For clusters: their labels, block after block.
    labels: list[Any] | None = None

    @classmethod
    def of(cls, paths: Paths, titles: Any = None, **others: Any) -> "Sample":
        """Return the sample of a table with a column for each name."""
        block = np.arange(paths.times.size).reshape(paths.times.shape)
        titles = list(range(paths.dim) if titles is None else titles)
        return cls(
            paths.times.ravel(), paths.observed.ravel(), [block], titles, paths.step, **others
        )

    @property
    def dim(self) -> int:
        """The size of the largest row."""
        return self.blocks[-1].shape[1]

    @property
    def size(self) -> int:
        """The number of rows."""
        return sum(map(len, self.blocks))

    @property
    def starts(self) -> FloatArray:
        """The earliest time at which each failure can have been."""
        return np.maximum(self.times - (self.step or 0), 0)

    @cached_property
    def paths(self) -> list[Paths]:
        return [Paths(self.times[own], self.observed[own], self.step) for own in self.blocks]

    @cached_property
    def padded(self) -> IndexArray:
        """The individuals of all rows, with -1 where a row has no more."""
        check_memory(f"{self.size} rows of up to {self.dim}", 8 * self.size * self.dim, "use fewer")
        widths = (((0, 0), (0, self.dim - own.shape[1])) for own in self.blocks)
        return np.vstack(
            [np.pad(*own, constant_values=-1) for own in zip(self.blocks, widths, strict=True)]
        )

    @property
    def has_ties(self) -> bool:
        return any(paths.events.sizes.max(initial=0) > 1 for paths in self.paths)

    def name_of_row(self, row: int) -> str:
        return f"row {row}" if self.labels is None else f"cluster {self.labels[row]!r:.40}"

    def name_of_individual(self, index: int) -> str:
        if self.titles is None:
            return f"row {index}"
        return f"row {index // self.dim}, column {self.titles[index % self.dim]!r}"

    def describe(self) -> str:
        failures = f"{self.observed.sum():,} failure{'s' * int(self.observed.sum() != 1)}"
        if self.titles is None:
            return f"{len(self.times):,} individuals in {self.size:,} clusters, {failures}"
        return f"{self.size:,} rows of {self.dim} name{'s' * (self.dim > 1)}, {failures}"

    def varying_covariate(self) -> str | None:
        """Return one that differs within some cluster."""
        if self.covariates is None:
            return None
        varies = sum(np.ptp(self.covariates[own], axis=1).any(axis=0) for own in self.blocks)
        return self.encoding.names[int(np.argmax(varies))] if np.any(varies) else None


def _as_column(name: str, given: Any) -> Any:
    """Return an argument in long form as a table of one column."""
    if given is None or np.ndim(given) == 0:
        return given
    if np.shape(given)[1:] not in ((), (1,)):
        raise ValueError(
            f"with clusters, {name} must have one entry for each individual, got the shape "
            f"{np.shape(given)}"
        )
    if np.ndim(given) == 2:
        return given
    return given.to_frame() if hasattr(given, "to_frame") else np.ma.asanyarray(given)[:, None]


def _clusters(given: Any, count: int) -> tuple[list[IndexArray], list[Any]]:
    cells = cells_of(given)
    if cells.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"clusters must have a label for each of the {count} times, got {cells.shape}"
        )
    members: dict[str, list[int]] = {}
    for row, cell in enumerate(cells.ravel().tolist()):
        if is_missing(cell):
            raise ValueError(f"clusters, row {row}: the label is missing")
        members.setdefault(as_label(cell), []).append(row)
    by_size: dict[int, list[str]] = {}
    for label in sorted(members, key=lambda label: len(members[label])):
        by_size.setdefault(len(members[label]), []).append(label)
    blocks = [np.array([members[label] for label in labels]) for labels in by_size.values()]
    return blocks, [label for labels in by_size.values() for label in labels]


def _entry(entry: Any, times: Any, paths: Paths) -> FloatArray | None:
    if entry is None:
        return None
    shape, entry = paths.times.shape, aligned_tables(times=times, entry=entry)[1]
    if np.ndim(entry) < 2:
        # One time for all, or one for each row.
        entry = np.full((1, 1), entry) if np.ndim(entry) == 0 else _as_column("entry", entry)
    values = check_table("entry", entry)
    if values.shape not in (shape, (shape[0], 1), (1, 1)):
        raise ValueError(
            f"entry must have the shape of times, {shape}, or one time for each row, "
            f"got {values.shape}"
        )
    refuse("entry", entry, values, values < 0, "is negative")
    source, values = entry if values.shape == shape else None, np.broadcast_to(values, shape)
    refuse("entry", source, values, values > paths.times, "is after its exit in times")
    if paths.step is not None:
        is_within = paths.observed & (values > paths.times - paths.step * (1 - 1e-9))
        refuse("entry", source, values, is_within, "is within the step of its failure")
    if (values == paths.times).all():
        raise ValueError("every entry equals its exit, so nobody was ever at risk")
    return values.ravel() if values.any() else None


def check_sample(
    times: Any,
    observed: Any,
    resolution: Any,
    rounding: Any,
    covariates: Any = None,
    clusters: Any = None,
    entry: Any = None,
) -> Sample:
    """Return the checked arguments of `fit`."""
    times, observed, covariates, clusters, entry = aligned(
        times=times, observed=observed, covariates=covariates, clusters=clusters, entry=entry
    )
    if clusters is not None:
        times, observed = _as_column("times", times), _as_column("observed", observed)
    paths = check_paths(times, observed, resolution, rounding)
    count, others = len(paths.times), dict[str, Any](entry=_entry(entry, times, paths))
    if covariates is not None and (encoding := Encoding.of(covariates)).titles:
        if len(matrix := encoding.matrix(covariates)) != count:
            raise ValueError(f"covariates must have the {count} rows of times, got {len(matrix)}")
        check_independent(matrix, encoding.names)
        others |= {"covariates": matrix.repeat(paths.dim, axis=0), "encoding": encoding}
    if clusters is None:
        return Sample.of(paths, getattr(times, "columns", None), **others)
    blocks, labels = _clusters(clusters, count)
    return Sample(
        paths.times[:, 0], paths.observed[:, 0], blocks, None, paths.step, **others, labels=labels
    )
