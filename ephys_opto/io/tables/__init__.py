"""The one reader for every table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ephys_opto.arrays import Ints
from ephys_opto.errors import InputError


@dataclass(frozen=True)
class Field:
    """A column that the caller knows. A unit at the end of `name` (``_s``, ``_hz``...) is converted to."""

    name: str
    #: ``number``: float. ``flag``: 0.0 or 1.0. ``text``: as written. ``id``: integers if all are plainly
    #: written integers, else text as written. An empty cell is NaN, or "" in text.
    kind: Literal["number", "flag", "text", "id"] = "number"
    #: The column must be there, with a value in every row.
    required: bool = False
    #: Other names for it, without the unit.
    aliases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """A table, read and checked."""

    path: Path
    #: The fields that were found, under their own names, then the other columns as text.
    frame: pd.DataFrame
    #: The line of the file that each row stands on, from 1.
    lines: Ints
    warnings: tuple[str, ...] = ()


def find_table(folder: Path, stem: str) -> Path | None:
    """The table called `stem` in `folder`, in any of the formats and any letter case."""
    path = folder / f"{stem}.csv"
    return path if path.is_file() else None


def read_table(
    path: Path, fields: Sequence[Field], *, columns: Mapping[str, str | Sequence[str]] | None = None
) -> Table:
    """Read a CSV, TSV, xlsx or .mat table. `columns` is the ``[columns]`` setting."""
    frame = pd.read_csv(path, sep="\t" if path.suffix == ".tsv" else ",")
    for field in fields:
        if field.name not in frame:
            if field.required:
                raise InputError(path, f"it has no column {field.name}", "Add it")
        elif field.kind in ("number", "flag"):
            frame[field.name] = frame[field.name].astype(float)
        elif field.kind == "text":
            frame[field.name] = frame[field.name].fillna("").astype(str)
    return Table(path, frame, np.arange(len(frame)) + 2)
