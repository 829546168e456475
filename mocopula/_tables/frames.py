"""Tables of dictionaries, data frames and Parquet files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mocopula._tables.cells import title_of
from mocopula._tables.header_rows import joined_title
from mocopula._tables.headers import Schema
from mocopula._tables.labels import aligned, cells_of, row_labels
from mocopula._tables.sources import MOST_BYTES, MOST_CELLS, MOST_ROWS
from mocopula._tables.table import Table, check_decimal, is_worth_keeping
from mocopula._tables.unit_columns import apply_unit_columns


def is_frame(candidate: Any) -> bool:
    return isinstance(candidate, Mapping) or hasattr(type(candidate), "columns")


def _table(titles: list[Any], given: list[Any], schema: Schema, first_row: int) -> Table:
    if not (places := schema.match(titles)):
        raise ValueError(
            f"none of {titles!r:.120} is among the columns {', '.join(schema.columns)}"
        )
    known = sorted(place for place, _ in places.values())
    read = known + [
        p for p, own in enumerate(given) if p not in known and row_labels(own) is not None
    ]
    try:
        paired = aligned(**{f"column {titles[place]!r} ({place})": given[place] for place in read})
    except ValueError:
        # The labels of a column that is not used need not match.
        read, paired = (
            known,
            aligned(**{f"column {titles[place]!r}": given[place] for place in known}),
        )
    for place, column in zip(read, paired, strict=True):
        given[place] = column
    cells = {key: cells_of(given[place]) for key, (place, _) in places.items()}
    shapes = {titles[places[key][0]]: column.shape for key, column in cells.items() if column.ndim}
    if (
        len(set(shapes.values())) != 1
        or len(shape := next(iter(shapes.values()))) > 1
        or shape == (0,)
    ):
        raise ValueError(
            f"the columns must be equally long, and not empty, got the shapes {shapes}"
        )
    cells = {key: np.broadcast_to(column, shape) for key, column in cells.items()}
    columns = ((place, cells_of(own)) for place, own in enumerate(given))
    others = {
        place: column
        for place, column in columns
        if column.shape == shape
        and (schema.is_wanted(titles[place]) or is_worth_keeping(place, column))
    }
    table = Table(
        schema, titles, places, cells, range(first_row, first_row + shape[0]), others=others
    )
    index = next((own for own in map(row_labels, paired) if own is not None), None)
    if index is not None and index.dtype.kind not in "iuf":
        table.index = [index.get_level_values(level) for level in range(index.nlevels)]
    return table


def table_of_columns(mapping: Any, schema: Schema, decimal: str | None = None) -> Table:
    """Return the table of a dictionary or a data frame. Rows count from 0."""
    if not is_frame(mapping):
        raise TypeError(f"mapping must be a dictionary or a data frame, got {mapping!r:.80}")
    if hasattr(mapping, "collect_schema") and not hasattr(mapping, "__len__"):
        raise TypeError("mapping is a lazy frame; pass mapping.collect()")
    titles = list(getattr(mapping, "columns", mapping))
    if hasattr(type(mapping), "column_names"):
        titles, given = mapping.column_names, list(map(_cells_of_arrow, mapping.columns))
    elif hasattr(mapping, "iloc"):
        if mapping.columns.nlevels > 1:
            titles = [joined_title(list(map(title_of, parts)), schema) for parts in titles]
        given = [mapping.iloc[:, place] for place in range(len(titles))]
    else:
        given = [mapping[title] for title in titles]
    table = _table(titles, given, schema, 0)
    table.decimal = check_decimal(decimal)
    apply_unit_columns(table)
    return table


def _cells_of_arrow(column: Any) -> Any:
    if not hasattr(column.type, "value_type") or not hasattr(column.type, "index_type"):
        return column.to_numpy()
    # Repeated texts stay one object, so they cannot fill the memory.
    parts = [
        np.array([*part.dictionary.to_pylist(), None], dtype=object)[
            part.indices.cast("int64").fill_null(-1).to_numpy()
        ]
        for part in column.chunks
    ]
    return np.concatenate([np.zeros(0, dtype=object), *parts])


def table_of_parquet(data: bytes, schema: Schema) -> Table:
    """Return the table of a Parquet file. Rows count from 1."""
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError as error:
        raise ImportError('Parquet files need pyarrow: pip install "mocopula[parquet]"') from error
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
        meta, fields = (
            file.metadata,
            [f for f in file.schema_arrow if not pyarrow.types.is_nested(f.type)],
        )
        size = sum(meta.row_group(group).total_byte_size for group in range(meta.num_row_groups))
        if (
            meta.num_rows > MOST_ROWS
            or meta.num_rows * len(fields) > MOST_CELLS
            or size > MOST_BYTES
        ):
            raise ValueError(
                f"unpacked, the file exceeds the limit of {MOST_BYTES >> 20} MiB, {MOST_ROWS:,} "
                f"rows or {MOST_CELLS:,} cells"
            )
        # pandas stores an index without a name as a column.
        titles = [own.name for own in fields if not own.name.startswith("__index_level_")]
        file = parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=titles)
        given = list(map(_cells_of_arrow, file.read(titles).columns))
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"this is not a readable Parquet file ({error})") from None
    return _table(titles, given, schema, 1)
