"""What the readers of sorted spikes share."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ephys_opto.arrays import Floats, Ints
from ephys_opto.errors import InputError
from ephys_opto.io.text import check_size, read_bytes, to_utf8
from ephys_opto.io.types import SortedSpikes

MAX_SPIKES = 500_000_000
MAX_UNITS = 100_000
MAX_TEXT_BYTES = 50_000_000
MAX_ARRAY_BYTES = 24 * MAX_SPIKES
MAX_FILE_BYTES = 1_000_000_000
#: The labels of a curator that stand as a unit's quality.
LABELS = ("good", "mua", "noise", "artifact")


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one clear message."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = str(error).partition("\n")[0][:200]
        raise InputError(
            path,
            f"it cannot be read as {what} ({type(error).__name__}: {detail})",
            "Copy or save it again from its source",
        ) from None


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """A text file in any common encoding."""
    return to_utf8(read_bytes(path, limit), path)[0].decode()


def read_json(path: Path) -> Any:
    """Plain data: nothing that the file names is imported or opened."""
    with reading(path, "JSON"):
        return json.loads(read_text(path))


def read_npy(path: Path) -> np.ndarray:
    """A NumPy array. Mapping it first refuses pickles, and headers that promise more than the file holds."""
    check_size(path, MAX_ARRAY_BYTES)
    with reading(path, "a NumPy array of plain values"):
        return np.array(np.lib.format.open_memmap(path, mode="r"))


def whole_numbers(values: np.ndarray, path: Path) -> Ints:
    """One integer a spike. Negative rows that were saved as uint64 become negative again."""
    if values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise InputError(
            path,
            f"it holds {values.dtype} of shape {values.shape}, not one number a spike",
            "Save the sorting again",
        )
    if values.dtype.kind == "f":
        exact = 2.0 ** (np.finfo(values.dtype).nmant + 1)
        with np.errstate(invalid="ignore"):
            whole = np.all((np.abs(values) <= exact) & (values == np.round(values)))
        if not whole:
            raise InputError(
                path, "its values are not exact whole numbers", "Save sample numbers and ids as integers"
            )
    return values.astype(np.int64)


def positive(value: Any, name: str, path: Path) -> float:
    """A number that a file states, checked."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e15:
        raise InputError(path, f"its {name} is {value!r:.40}, not a positive number", "Correct it")
    return float(value)


def assemble(
    source: str,
    path: Path,
    unit_ids: Sequence[Any],
    unit_index: Ints,
    times_s: Floats,
    *,
    info: Mapping[str, ArrayLike] | None = None,
    files: Sequence[Path],
    warnings: Sequence[str] = (),
) -> SortedSpikes:
    """Split spikes into units. A spike whose time is NaN is left out; its unit stays."""
    if not 0 < len(unit_ids) <= MAX_UNITS:
        raise InputError(
            path,
            f"it holds {len(unit_ids):,} units" + (f", over the limit of {MAX_UNITS:,}" if unit_ids else ""),
            "Check that it is the sorting you mean",
        )
    ids: list[Any] = list(unit_ids)
    if not all(isinstance(unit, int) for unit in ids):
        ids = [str(unit) for unit in ids]
    if len(set(ids)) < len(ids):
        twice = pd.Index(ids)[pd.Index(ids).duplicated()][0]
        raise InputError(path, f"two units have the id {twice}", "Give each unit its own id")
    keep = ~np.isnan(times_s)
    unit_index, times_s = unit_index[keep], times_s[keep]
    stops = np.cumsum(np.bincount(unit_index, minlength=len(ids)))
    trains = [np.sort(t) for t in np.split(times_s[np.argsort(unit_index, kind="stable")], stops[:-1])]
    frame = pd.DataFrame(dict(info or {}), index=range(len(ids)))
    if "depth_um" in frame:
        frame["depth_um"] = pd.to_numeric(frame["depth_um"], errors="coerce")
    frame = frame.dropna(axis="columns", how="all")
    return SortedSpikes(source, ids, trains, frame, tuple(files), tuple(warnings))


def qualities(labels: Sequence[Any], name: str, warnings: list[str]) -> list[str | None]:
    """A curator's labels as qualities; None for a unit with no label that we know."""
    text = [
        ""
        if label is None or (isinstance(label, float) and math.isnan(label))
        else str(label).strip().lower()
        for label in labels
    ]
    other = sorted(set(text) - {*LABELS, "", "unsorted", "nan"})
    if other:
        warnings.append(
            f"{name}: the labels {', '.join(other[:5])} are not good, mua or noise, "
            "so those units count as unlabelled."
        )
    return [label if label in LABELS else None for label in text]


def _natural_order(path: Path) -> list[int | str]:
    """A sort key that puts TT2 before TT10."""
    return [
        int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"([0-9]+)", path.name.lower()))
    ]


def positions(trains: Sequence[np.ndarray]) -> Ints:
    """The unit of each spike, when the trains are laid end to end."""
    return np.repeat(np.arange(len(trains)), [len(train) for train in trains])


def files_of(path: Path, suffixes: Sequence[str]) -> list[Path]:
    """`path` if it is a file, or else the files directly in it that have one of these endings."""
    if not path.is_dir():
        return [path]
    chosen = (file for file in path.iterdir() if file.suffix.lower() in suffixes and file.name[0] != ".")
    return sorted((file for file in chosen if file.is_file()), key=_natural_order)
