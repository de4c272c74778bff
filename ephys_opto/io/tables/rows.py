"""Find the table among the rows of a text file or a sheet."""

import re
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from ephys_opto.errors import InputError
from ephys_opto.io.tables.header import Matcher
from ephys_opto.io.tables.types import HEAD_ROWS, MAX_CELLS, MAX_COLUMNS, Cells, too_large
from ephys_opto.io.tables.values import as_text

Row = Sequence[object]

_NUMERIC = re.compile(r"[+-]?[0-9][0-9.,]*([eE][+-]?[0-9]+)?")


def filled(row: Row) -> list[str]:
    """The texts of the cells that are not empty."""
    return [text for cell in row if (text := as_text(cell))]


def header_rank(rows: Sequence[Row], matcher: Matcher) -> tuple[int, int, int]:
    """The number of fields in the likeliest header, its number of names, and its position."""
    best = (0, 0, 0)
    for position, row in enumerate(rows[:HEAD_ROWS]):
        if len(row) > MAX_COLUMNS:
            raise too_large(matcher.path, "columns", MAX_COLUMNS)
        cells = filled(row)
        rank = (matcher.score([cell for cell in cells if not _NUMERIC.fullmatch(cell)]), len(cells), position)
        if rank[:2] > best[:2]:
            best = rank
    return best


def take_header(rows: Sequence[Row], lines: Sequence[int], matcher: Matcher) -> tuple[list[str], int]:
    """The column names, and the position of the first row below them."""
    score, width, position = header_rank(rows, matcher)
    if width == 0:
        raise InputError(matcher.path, "it is empty", "Export the table again, or remove the file")
    for row, line in zip(rows[: position + 1], lines, strict=False):
        cells = filled(row)
        numeric = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
        if len(cells) == width and (numeric == width or (not score and numeric > width / 2)):
            names = ", ".join(field.name for field in matcher.fields)
            raise InputError(
                matcher.path,
                f"line {line} holds numbers, with no column names above it",
                f"Start with a row of names, from: {names}",
            )
    return [as_text(cell) for cell in rows[position]], position + 1


def to_columns(rows: Sequence[Row], width: int, matcher: Matcher) -> list[Cells]:
    """At least `width` columns, with short rows padded."""
    width = max(width, max(map(len, rows), default=0))
    if width > MAX_COLUMNS or width * len(rows) > MAX_CELLS:
        raise too_large(
            matcher.path, *(("columns", MAX_COLUMNS) if width > MAX_COLUMNS else ("cells", MAX_CELLS))
        )
    return [np.fromiter(cells, object, len(cells))[1:] for cells in zip_longest([None] * width, *rows)]
