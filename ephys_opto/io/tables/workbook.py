"""Excel workbooks."""

import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ephys_opto.errors import InputError
from ephys_opto.io.tables.header import Matcher
from ephys_opto.io.tables.rows import Row, header_rank, take_header, to_columns
from ephys_opto.io.tables.types import HEAD_ROWS, MAX_WORKBOOK_BYTES, Grid, too_large

_MAX_ROWS = 1_048_576
_MAX_CELLS = 20_000_000


def read_workbook(path: Path, matcher: Matcher) -> Grid:
    """The cells of the one visible sheet that holds the fields."""
    try:
        rows = _read_rows(path, matcher)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises anything, from zlib, XML or openpyxl
        raise InputError(
            path,
            f"it cannot be read as a workbook ({type(error).__name__})",
            "Save it again as .xlsx or .csv",
        ) from error
    header, start = take_header(rows, range(1, len(rows) + 1), matcher)
    columns = to_columns(rows[start:], len(header), matcher)
    return Grid(header + [""] * (len(columns) - len(header)), columns, np.arange(start, len(rows)) + 1)


def _read_rows(path: Path, matcher: Matcher) -> list[Row]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise too_large(path, "bytes when unpacked", MAX_WORKBOOK_BYTES)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions that are of no use here
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        ranks = [header_rank(list(islice(_rows(sheet, path), HEAD_ROWS)), matcher)[:2] for sheet in sheets]
        best = max(ranks)
        rivals = [sheet.title for sheet, rank in zip(sheets, ranks, strict=True) if 0 < best[0] == rank[0]]
        if len(rivals) > 1:
            raise InputError(
                path, f"the sheets {', '.join(rivals)} could each be the table", "Hide or remove all but one"
            )
        return list(_rows(sheets[ranks.index(best)], path))


def _rows(sheet: Any, path: Path) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers state a size that is too small
    n_cells = 0
    for number, cells in enumerate(sheet.iter_rows()):
        n_cells += len(cells)
        if number >= _MAX_ROWS or n_cells > _MAX_CELLS:
            raise too_large(path, *(("rows", _MAX_ROWS) if number >= _MAX_ROWS else ("cells", _MAX_CELLS)))
        row = [_value(cell) for cell in cells]
        while row and row[-1] is None:
            row.pop()
        yield row


def _value(cell: Any) -> object:
    value = cell.value
    if type(value) not in (int, float) or abs(value) > 1e18:
        return None if value is None else str(value)
    if "%" in cell.number_format and '"%"' not in cell.number_format and "\\%" not in cell.number_format:
        return f"{value * 100:.15e}%"  # Shown as 45%, stored as 0.45
    return value
