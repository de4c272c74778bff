"""MATLAB files: a variable or a struct field for each column, a struct array, or cells under a header."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ephys_opto.errors import InputError
from ephys_opto.io.tables.header import Matcher
from ephys_opto.io.tables.types import MAX_CELLS, Grid, too_large

_MAX_DEPTH = 6
#: Stands for what no cell can hold, such as a table or string object.
_OBJECT = "<MATLAB object>"
_FORMS = (
    "Save one vector for each column, named after it, or a struct of them; "
    "for a table or strings use writetable(T, 'name.csv')"
)


def read_matlab(path: Path, matcher: Matcher) -> Grid:
    """The columns of the one variable, or set of variables, that holds the fields."""
    try:
        variables = _read_hdf5(path) if _is_hdf5(path) else _read_classic(path)
    except InputError:
        raise
    except Exception as error:  # A damaged file raises anything, from zlib, scipy or h5py
        raise InputError(
            path, f"it cannot be read as a MATLAB file ({type(error).__name__})", "Save it again"
        ) from error
    found = [
        (matcher.score(list(columns)), name, columns) for name, columns in _tables("the variables", variables)
    ]
    score, _, columns = max(found, key=lambda table: table[0])
    if score == 0:
        names = ", ".join(field.name for field in matcher.fields)
        held = (
            ", ".join(_OBJECT if value is _OBJECT else name for name, value in list(variables.items())[:12])
            or "nothing"
        )
        raise InputError(path, f"it holds {held}, but no column called any of {names}", _FORMS)
    if len(rivals := [name for other, name, _ in found if other == score]) > 1:
        raise InputError(path, f"{' and '.join(rivals[:2])} could each be the table", "Save only one of them")
    grid = _grid(columns, matcher)
    if any(value is _OBJECT for value in variables.values()):
        note = f"{path.name} also holds MATLAB objects, such as strings or tables, which are not read."
        return replace(grid, warnings=(note,))
    return grid


def _tables(name: str, value: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(value, dict):
        yield name, value
        for key, inner in value.items():
            yield from _tables(f"`{key}`", inner)
    elif _has_header(value):
        yield name, {cell: value[1:, position] for position, cell in enumerate(value[0])}


def _has_header(value: Any) -> bool:
    is_cells = isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 2
    return is_cells and min(value.shape) > 1 and all(isinstance(cell, str) for cell in value[0])


def _grid(columns: dict[str, Any], matcher: Matcher) -> Grid:
    vectors = {name: cells for name, value in columns.items() if (cells := _vector(value)) is not None}
    known = [name for name in columns if matcher.match(name)]
    for name in known:
        if name not in vectors:
            raise InputError(
                matcher.path, f"`{name}` is not a vector of numbers or a cell array of text", _FORMS
            )
    lengths = Counter(len(vectors[name]) for name in known if len(vectors[name]) != 1)
    if len(lengths) > 1:
        sizes = ", ".join(f"`{name}` has {len(vectors[name])}" for name in known)
        raise InputError(matcher.path, f"the columns differ in length: {sizes}", "Give each one value a row")
    n_rows = next(iter(lengths), 1)
    kept = {
        name: cells if len(cells) == n_rows else np.repeat(cells, n_rows)
        for name, cells in vectors.items()
        if len(cells) == n_rows or name in known
    }
    return Grid(list(kept), list(kept.values()), np.arange(n_rows) + 1)


def _vector(value: Any) -> np.ndarray | None:
    """`value` as one column, if each of its elements is one number or one text."""
    if isinstance(value, str):
        return None if value == _OBJECT else np.array([value], dtype=object)
    if not isinstance(value, np.ndarray) or sum(size > 1 for size in value.shape) > 1:
        return None
    if value.dtype != object:
        return value.ravel()
    cells = np.full(value.size, None, dtype=object)
    for row, cell in enumerate(value.ravel()):
        if isinstance(cell, str) and cell != _OBJECT:
            cells[row] = cell
        elif not isinstance(cell, np.ndarray) or cell.size > 1 or cell.dtype == object:
            return None
        elif cell.size:
            cells[row] = cell.item()
    return cells


def _cells(values: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(values, object, len(values)).reshape(shape)


def _numeric(array: np.ndarray) -> Any:
    if array.dtype.kind == "b":
        return array.astype(np.uint8)
    return array if array.dtype.kind in "iuf" else _OBJECT


def _text(rows: list[str]) -> Any:
    return "".join(rows) if len(rows) < 2 else _cells(rows, (-1,))


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(520)[512:] == b"\x89HDF\r\n\x1a\n"


def _read_classic(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    from ephys_opto.io.tables.matlab_check import check_classic

    check_classic(path)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables = loadmat(file)
    return {name: _classic(value, 0) for name, value in variables.items() if not name.startswith("__")}


def _classic(value: Any, depth: int) -> Any:
    if type(value) is not np.ndarray or depth > _MAX_DEPTH:
        return _OBJECT
    if value.dtype.names:
        if value.size == 1:
            return {name: _classic(value[name].item(), depth + 1) for name in value.dtype.names}
        return {name: _classic(value[name], depth) for name in value.dtype.names}
    if value.dtype == object:
        return _cells([_classic(cell, depth + 1) for cell in value.ravel()], value.shape)
    return _text(value.ravel().tolist()) if value.dtype.kind == "U" else _numeric(value)


def _read_hdf5(path: Path) -> dict[str, Any]:
    import h5py

    n_cells = 0

    def read(node: Any, depth: int) -> Any:
        nonlocal n_cells
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if depth > _MAX_DEPTH or "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
            return _OBJECT
        # An object costs about as much to open as this many numbers do to read.
        n_cells += 1000 + (0 if isinstance(node, h5py.Group) else math.prod(node.shape))
        if n_cells > MAX_CELLS:
            raise too_large(path, "values", MAX_CELLS)
        if isinstance(node, h5py.Group):  # Links may lead to other files, and are not followed
            own = [name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink)]
            return {name: read(node[name], depth + 1) for name in own if not name.startswith("#")}
        if node.external or node.is_virtual or node.dtype.itemsize > 16:
            return _OBJECT
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        array = np.atleast_2d(node[()]).T
        if h5py.check_ref_dtype(node.dtype):
            return _cells([read(node.file[cell], depth + 1) for cell in array.ravel()], array.shape)
        if kind == "char":
            return _text([row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in array])
        return _numeric(array)

    with h5py.File(path, "r") as file:
        return read(file, 0)
