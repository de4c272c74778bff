"""Runs a spikeinterface sorter on each tetrode or shank."""

from __future__ import annotations

import shutil
import warnings
from contextlib import ExitStack, redirect_stdout, suppress
from difflib import get_close_matches
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ephys_opto.arrays import Floats, Ints
from ephys_opto.errors import InputError
from ephys_opto.io.types import SortedSpikes
from ephys_opto.progress import say, shows_bars, track
from ephys_opto.session.session import Session
from ephys_opto.spikes.collisions import resolve_collisions
from ephys_opto.spikes.preprocess import SpikeBand
from ephys_opto.spikes.startup import quick_start
from ephys_opto.spikes.traces import Traces

DEFAULT_SORTER = "tridesclous2"
#: The filtered signal is stored as int16 with this many steps to the noise SD of a typical channel.
_STEPS_PER_SD = 32
#: Fewer spikes than this make no cluster. A group is not sorted if fewer pass 5 noise SDs.
_MIN_SPIKES = 20
_PREPARED = {"preprocessing_dict": {}, "cache_preprocessing_mode": "no-cache", "save_array": False, "seed": 0}
#: Keeps sorters from filtering again and from copying the whole signal into memory.
_PARAMETERS: dict[str, dict[str, Any]] = {
    "tridesclous2": _PREPARED,
    "lupin": _PREPARED,
    "spykingcircus2": {"apply_preprocessing": False, "cache_preprocessing": {"mode": "no-cache"}, "seed": 0},
    "mountainsort4": {"filter": False},
    "mountainsort5": {"filter": False},
}


def check_sorter(session: Session) -> None:
    """Refuse a sorter that is unknown or not installed, and parameters that it does not have."""
    settings = session.settings.sorting
    name = settings.sorter
    if name == DEFAULT_SORTER and not settings.parameters:
        return  # installed with this package; importing the sorters would slow every cached run
    from spikeinterface.sorters import sorter_dict

    if name not in sorter_dict:
        close = get_close_matches(name.lower(), [*sorter_dict, "none"], 1)
        remedy = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(sorted(sorter_dict))}"
        raise InputError(session.path, f"There is no sorter {name!r}", remedy)
    with redirect_stdout(StringIO()):
        installed = sorter_dict[name].is_installed()
    if not installed:
        remedy = f'Install it as the spikeinterface manual says, or set sorter = "{DEFAULT_SORTER}"'
        raise InputError(session.path, f"The sorter {name} is not installed", remedy)
    known = sorter_dict[name].default_params()
    if unknown := sorted(settings.parameters.keys() - known.keys()):
        cause = f"sorting.parameters names {', '.join(unknown)}, which {name} does not have"
        raise InputError(session.path, cause, f"Choose from {', '.join(sorted(known))}")


def sort(session: Session, band: SpikeBand, scratch: Path) -> SortedSpikes:
    """Sort each group in turn, in this process. Units are numbered from 1, group by group."""
    settings = session.settings.sorting
    groups = list(band.groups())
    files = [scratch / f"group{index}.dat" for index in range(len(groups))]
    uv_per_bit = float(np.median(band.noise_uv[band.good])) / _STEPS_PER_SD
    crossings = _write(band, groups, files, uv_per_bit)

    say(f"Sorting with {settings.sorter}. It first compiles for a few seconds. Reruns keep the result.")
    trains: list[Floats] = []
    unit_groups, problems, failures = [], [], []
    for channels, file, n_spikes in zip(groups, files, crossings, strict=True):
        where = f"channels {band.names[channels[0]]} to {band.names[channels[-1]]}"
        found: list[Ints] = []
        if n_spikes >= _MIN_SPIKES:
            say(f"Sorting {where}")
            try:
                found = _sort_group(band, channels, file, uv_per_bit, settings.sorter, settings.parameters)
            except _SorterFailed as failure:
                failures.append(f"{settings.sorter} failed on {where} ({failure})")
                continue
        found = resolve_collisions(found, partial(_snippets, file, len(channels), band.n_rows), band.rate_hz)
        found = [rows[(rows >= 0) & (rows < band.n_rows)] for rows in found]
        with suppress(PermissionError):  # Windows keeps a file that is still open
            file.unlink()
        if not found:
            problems.append(f"No units were found on {where}.")
        trains += [rows / band.rate_hz for rows in found]
        unit_groups += [band.group[channels[0]]] * len(found)
    if failures and not trains:
        remedy = (
            'Check that the signal has spikes and that sorting.parameters are right, or set sorter = "none"'
        )
        raise InputError(session.path, failures[0], remedy)
    return SortedSpikes(
        source=settings.sorter,
        unit_ids=list(range(1, len(trains) + 1)),
        trains=trains,
        info=pd.DataFrame({"group": np.array(unit_groups, dtype=np.int64)}),
        warnings=(*problems, *(f"{failure}, so they have no units." for failure in failures)),
    )


class _SorterFailed(Exception):
    """The sorter raised an error on this signal."""


def _write(band: SpikeBand, groups: list[Ints], files: list[Path], uv_per_bit: float) -> list[int]:
    """Store each group's signal, in one pass over the recording, and count its first few spikes."""
    needed, free = 2 * band.n_rows * band.good.sum(), shutil.disk_usage(files[0].parent).free
    if needed > free:
        cause = (
            f"Sorting needs {needed / 1e9:.1f} GB for the filtered signal, and {free / 1e9:.1f} GB are free"
        )
        raise InputError(
            files[0].parent, cause, "Free some space, or put the results on another disk with --out"
        )
    crossings = [0] * len(groups)
    with ExitStack() as stack:
        streams = [stack.enter_context(file.open("wb")) for file in files]
        for start, stop in track(band.chunks(), "Filtering"):
            traces = band.read(start, stop)
            steps = np.clip(np.rint(traces / uv_per_bit), -32767, 32767).astype("<i2")
            for index, channels in enumerate(groups):
                streams[index].write(steps.take(channels, axis=1).tobytes())
                if crossings[index] < _MIN_SPIKES:
                    beyond = (np.abs(traces[:, channels]) / band.noise_uv[channels]).max(axis=1) > 5
                    crossings[index] += int((beyond[1:] & ~beyond[:-1]).sum())
    return crossings


def _snippets(file: Path, n_channels: int, n_rows: int, rows: Ints, lags: Ints) -> Traces:
    """Spikes × lags × channels of a stored group; zero beyond its ends."""
    snippets = np.zeros((len(rows), len(lags), n_channels), dtype=np.float32)
    with file.open("rb") as stream:
        for snippet, start in zip(snippets, rows + lags[0], strict=True):
            low, high = max(start, 0), min(start + len(lags), n_rows)
            stream.seek(2 * n_channels * low)
            stored = np.frombuffer(stream.read(2 * n_channels * (high - low)), "<i2")
            snippet[low - start : high - start] = stored.reshape(-1, n_channels)
    return snippets


def _sort_group(
    band: SpikeBand, channels: Ints, file: Path, uv_per_bit: float, sorter: str, parameters: dict[str, Any]
) -> list[Ints]:
    """The spike rows of each unit that the sorter finds in one stored group."""
    from spikeinterface.core import BinaryRecordingExtractor, get_global_job_kwargs, set_global_job_kwargs
    from spikeinterface.sorters import run_sorter
    from spikeinterface.sorters.utils import SpikeSortingError

    recording = BinaryRecordingExtractor(
        file, band.rate_hz, "<i2", len(channels), gain_to_uV=uv_per_bit, offset_to_uV=0.0, is_filtered=True
    )
    recording.set_dummy_probe_from_locations(band.locations_um[channels])
    defaults = dict(_PARAMETERS.get(sorter, {}))
    if sorter == DEFAULT_SORTER:
        # In a short recording its own 0.1 Hz lets a few collisions of two evoked spikes become a unit.
        defaults["min_firing_rate"] = max(0.1, _MIN_SPIKES / recording.get_total_duration())
    folder, before = file.with_suffix(""), get_global_job_kwargs()
    with warnings.catch_warnings(), redirect_stdout(StringIO()), quick_start():
        warnings.simplefilter("ignore")
        # One process, since each further one would compile anew.
        set_global_job_kwargs(n_jobs=1, progress_bar=shows_bars(), mp_context="spawn")
        try:
            sorting = run_sorter(sorter, recording, folder, verbose=shows_bars(), **defaults | parameters)
        except SpikeSortingError as error:
            cause = error.args[0].rsplit("\nSpike sorting failed", 1)[0].strip().splitlines()[-1]
            if "Prototype should have" in cause:  # how template matching stops when no cluster was found
                return []
            if any(fault in cause for fault in ("MemoryError", "OSError", "PermissionError")):
                raise OSError(f"{sorter} stopped: {cause}") from error  # the machine's fault: keep no result
            raise _SorterFailed(cause) from error
        finally:
            set_global_job_kwargs(**before)
    spikes = sorting.to_spike_vector()
    spikes = spikes[(spikes["sample_index"] >= 0) & (spikes["sample_index"] < band.n_rows)]
    found = [
        np.unique(spikes["sample_index"][spikes["unit_index"] == unit])
        for unit in np.unique(spikes["unit_index"])
    ]
    shutil.rmtree(folder, ignore_errors=True)
    return found
