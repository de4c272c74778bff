"""Phy and Kilosort folders."""

import ast
import csv
import io
import re
import warnings as python_warnings
from collections.abc import Collection
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from ephys_opto.arrays import Floats, Ints
from ephys_opto.errors import InputError
from ephys_opto.io.sorted import clock, common
from ephys_opto.io.types import RawRecording, SortedSpikes

#: Left by our export, and not touched by Phy: the unit id of each cluster, and the unrounded spike times.
EXPORTED_UNITS = "ephys_opto_units.json"
EXPORTED_TIMES = "ephys_opto_times_s.npy"

_MAX_PARAMS_BYTES = 100_000
_PARAMS = ("sample_rate", "dat_path", "n_channels_dat", "dtype", "offset")
#: Any backslash but one that continues a line.
_BACKSLASH = re.compile(r"\\(?![\r\n])")


def holds(names: Collection[str]) -> bool:
    """Open Ephys also writes a spike_times.npy, for threshold crossings."""
    return "spike_times.npy" in names and "spike_electrode_indices.npy" not in names


def read(folder: Path, recording: RawRecording | None, sample_rate_hz: float | None) -> SortedSpikes:
    """Every cluster that has spikes, under its own number, with the curator's label."""
    files = [folder / "spike_times.npy", folder / "spike_clusters.npy"]
    if not files[1].exists() and (folder / "spike_templates.npy").exists():
        files[1] = folder / "spike_templates.npy"  # Kilosort 1 to 3, never opened in Phy
    rows, clusters = (common.whole_numbers(common.read_npy(file), file) for file in files)
    if len(rows) != len(clusters):
        raise InputError(
            files[1],
            f"it has {len(clusters):,} entries but spike_times.npy has {len(rows):,}",
            "Take both files from the same sorting",
        )
    params = {}
    if (folder / "params.py").exists():
        files.append(folder / "params.py")
        params = parse_params(common.read_text(files[-1], _MAX_PARAMS_BYTES), files[-1])
    stated = (
        common.positive(params["sample_rate"], "sample_rate", files[-1]) if "sample_rate" in params else None
    )
    warnings: list[str] = []
    numbers, index = np.unique(clusters, return_inverse=True)
    source, ids, info = "Phy", numbers.tolist(), _describe(folder, numbers, files, warnings)
    if (folder / EXPORTED_UNITS).exists():
        files += [folder / EXPORTED_UNITS, folder / EXPORTED_TIMES]
        source, ids, places = _exported_units(files[-2], ids, recording)
        info = {"quality": info.get("quality"), **places}
        times = _exported_times(files[-1], rows, clock.choose_rate(stated, None, None, folder))
    else:
        rate, n_rows = clock.choose_rate(stated, sample_rate_hz, recording, folder), _n_rows(folder, params)
        times = clock.from_rows(rows, rate, recording, folder, warnings, n_sorted_rows=n_rows)
    return common.assemble(source, folder, ids, index, times, info=info, files=files, warnings=warnings)


def exported_nwb(folder: Path) -> str:
    """The name of the NWB file whose units were exported to `folder`; empty if there was none."""
    path = folder / EXPORTED_UNITS
    return str(common.read_json(path).get("nwb") or "") if path.exists() else ""


def parse_params(text: str, path: Path) -> dict[str, Any]:
    """The plain values that params.py assigns. It is parsed and never run."""
    # Kilosort writes Windows paths without escaping them, which is not always valid Python.
    text = _BACKSLASH.sub("/", text)
    with common.reading(path, "a list of name = value lines"), python_warnings.catch_warnings():
        python_warnings.simplefilter("ignore")
        statements = ast.parse(text).body
    params: dict[str, Any] = {}
    for statement in statements:
        assigned = {
            node.id
            for node in ast.walk(statement)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id in _PARAMS
        }
        for name in assigned:
            params[name] = _literal(statement)
    if params.get("sample_rate", 0) is None:
        raise InputError(
            path,
            "its sample_rate is not a plain number, and this file is never run",
            "Write the number, as in sample_rate = 30000",
        )
    return params


def _literal(statement: ast.stmt) -> Any:
    if isinstance(statement, ast.Assign) and all(isinstance(name, ast.Name) for name in statement.targets):
        try:
            return ast.literal_eval(statement.value)
        except (ValueError, TypeError, RecursionError, OverflowError):
            pass
    return None


def _n_rows(folder: Path, params: dict[str, Any]) -> int | None:
    """The length of the sorted file, if it is still at hand. Only its size is looked at."""
    names, n_channels, offset = params.get("dat_path"), params.get("n_channels_dat"), params.get("offset", 0)
    names = [names] if isinstance(names, str) else names
    kind = re.fullmatch(r"(?:u?int|float)(16|32|64)", str(params.get("dtype")))
    if not (kind and isinstance(names, list | tuple) and isinstance(n_channels, int) and n_channels > 0):
        return None
    total = 0
    for name in map(str, names):
        short = PureWindowsPath(name).name
        # Kilosort's whitened copy is filled up to whole batches, so its length says nothing.
        if short == "temp_wh.dat" or not isinstance(offset, int):
            return None
        # A path on another machine is never followed. Kilosort 4 writes its folder beside the file.
        places = [*([] if name.startswith("//") else [folder / name]), folder / short, folder.parent / short]
        try:
            size = next(place.stat().st_size for place in places if place.is_file())
        except (StopIteration, OSError, ValueError):
            return None
        n_rows, rest = divmod(size - offset, n_channels * int(kind[1]) // 8)
        if rest or n_rows <= 0:
            return None
        total += n_rows
    return total or None


def _table(path: Path) -> pd.DataFrame:
    """A cluster table as text, indexed by cluster number."""
    text = common.read_text(path)
    if not text.strip():
        return pd.DataFrame()
    with common.reading(path, "a table of clusters"):
        separator = "\t" if "\t" in text.lstrip().partition("\n")[0] else ","
        header, *rows = (row for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator) if row)
        table = pd.DataFrame(rows, columns=[name.strip().lower() for name in header])
        table.index = pd.Index(table["id" if "id" in table else "cluster_id"].map(int))
    if table.index.has_duplicates or table.columns.has_duplicates:
        raise InputError(path, "it lists a cluster or a column twice", "Save the curation again in Phy")
    return table


def _describe(folder: Path, numbers: Ints, files: list[Path], warnings: list[str]) -> dict[str, Any]:
    """Each table is joined on its own, so a cluster that one of them lacks is never lost."""
    tables = {}
    for name in ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv"):
        if (folder / name).exists():
            files.append(folder / name)
            tables[name] = _table(folder / name).reindex(numbers)
    info: dict[str, Any] = {}
    # Kilosort's own guess stands in cluster_group.tsv too, but under the heading KSLabel.
    labelled = next((name for name, table in tables.items() if "group" in table), None)
    if labelled:
        info["quality"] = common.qualities(tables[labelled]["group"].tolist(), labelled, warnings)
    details = tables.get("cluster_info.tsv", pd.DataFrame())
    for ours, theirs in (("channel", "ch"), ("group", "sh"), ("depth_um", "depth")):
        if theirs in details:
            info[ours] = pd.to_numeric(details[theirs], errors="coerce").to_numpy()
    # Phy's depth is the height on the probe; ours counts down from the top contact.
    height, positions = info.pop("depth_um", None), folder / "channel_positions.npy"
    if height is not None and positions.exists():
        files.append(positions)
        with common.reading(positions, "channel positions"):
            info["depth_um"] = float(common.read_npy(positions)[:, 1].max()) - height
    return info


def _exported_units(
    path: Path, numbers: list[int], recording: RawRecording | None
) -> tuple[str, list[Any], dict[str, Any]]:
    """Source, ids and places. Phy renumbers what it merges or splits, so an old number is the old unit."""
    with common.reading(path, "the units of an export"):
        note = common.read_json(path)
        n_rows, known = note["n_rows"], {int(unit["cluster"]): unit for unit in note["units"]}
        source = f"Phy, after sorting with {note['sorter']}" if note.get("sorter") else "Phy"
        ids = {number: unit["unit_id"] for number, unit in known.items()}
        places = {name: [known.get(n, {}).get(name) for n in numbers] for name in ("channel", "depth_um")}
    if recording is not None and n_rows != recording.n_rows:
        raise InputError(
            path.parent, "it was exported from another recording than this session's", "Correct spikes.source"
        )
    if all(number == unit for number, unit in ids.items()):
        return source, numbers, places
    taken, prefix = {str(unit) for unit in ids.values()}, "phy"
    while any(f"{prefix}{number}" in taken for number in numbers if number not in ids):
        prefix += "_"
    return source, [ids.get(number, f"{prefix}{number}") for number in numbers], places


def _exported_times(path: Path, rows: Ints, rate_hz: float) -> Floats:
    """Times from a table may lie between samples or before zero, which Phy's own file cannot hold."""
    exact = common.read_npy(path)
    alike = exact.shape == rows.shape and exact.dtype == np.float64
    if not alike or (len(rows) and not np.ptp(exact - rows / rate_hz) < 2 / rate_hz):
        raise InputError(
            path,
            "it no longer matches spike_times.npy and the sample rate",
            f"If the spikes were changed on purpose, delete it and {EXPORTED_UNITS}",
        )
    return exact
