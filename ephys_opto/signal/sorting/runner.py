"""Runs a spikeinterface sorter on one stored tetrode or shank, through its public interface."""

import gc
import multiprocessing
import shutil
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ephys_opto.arrays import Ints
from ephys_opto.progress import shows_bars
from ephys_opto.signal.sorting.sorters import BUILT_IN, parameters_for
from ephys_opto.signal.sorting.startup import quick_start
from ephys_opto.signal.sorting.stored import Group

#: Samples × channels that the sorter takes at a time: few enough to stay in the CPU's cache.
_CHUNK_VALUES = 2**20
#: But at least this long, to dwarf the margins that it adds, and at most its own default, ms.
_CHUNK_MS = (100, 1000)
#: Below this many samples × channels, starting workers for each of the sorter's steps costs what they save.
_VALUES_FOR_WORKERS = 5e7


class SorterFailed(Exception):
    """The sorter raised an error on this signal."""


def run_sorter(group: Group, sorter: str, given: dict[str, Any], jobs: int) -> list[Ints]:
    """The spike rows of each unit that the sorter finds. They do not depend on `jobs`."""
    try:
        with warnings.catch_warnings(), redirect_stdout(StringIO()), quick_start(), _seeded():
            warnings.simplefilter("ignore")
            with _cores(group, sorter, jobs):
                spikes = _spikes(group, sorter, given)
    finally:
        gc.collect()  # closes the sorter's files, which Windows cannot delete while they are open
        shutil.rmtree(group.file.with_suffix(""), ignore_errors=True)
    spikes = spikes[(spikes["sample_index"] >= 0) & (spikes["sample_index"] < group.n_rows)]
    ordered = spikes[np.argsort(spikes["unit_index"], kind="stable")]
    starts = np.unique(ordered["unit_index"], return_index=True)[1]
    return [np.unique(rows) for rows in np.split(ordered["sample_index"], starts)[1:]]


def _spikes(group: Group, sorter: str, given: dict[str, Any]) -> np.ndarray:
    from spikeinterface import sorters
    from spikeinterface.core import read_binary
    from spikeinterface.sorters.utils import SpikeSortingError

    recording = read_binary(
        group.file,
        group.rate_hz,
        "<i2",
        len(group.channels),
        gain_to_uV=group.uv_per_bit,
        offset_to_uV=0.0,
        is_filtered=True,
    )
    recording.set_dummy_probe_from_locations(group.locations_um)
    parameters = parameters_for(
        sorter, given, group.locations_um, group.rate_hz, group.n_rows / group.rate_hz
    )
    folder = group.file.with_suffix("")
    try:
        sorting = sorters.run_sorter(sorter, recording, folder, verbose=shows_bars(), **parameters)
        return np.array(sorting.to_spike_vector())
    except SpikeSortingError as error:
        cause = error.args[0].rsplit("\nSpike sorting failed", 1)[0].strip().splitlines()[-1]
    del recording  # an exception would keep it, and so its file, open
    if "Prototype should have" in cause:  # how template matching stops when no cluster was found
        return np.empty(0, dtype=[("sample_index", "i8"), ("unit_index", "i8")])
    if any(fault in cause for fault in ("MemoryError", "OSError", "PermissionError", "BrokenProcessPool")):
        raise OSError(f"{sorter} stopped: {cause}")  # the machine's fault: keep no result
    raise SorterFailed(cause)


@contextmanager
def _cores(group: Group, sorter: str, jobs: int) -> Iterator[None]:
    """Inside the block, spikeinterface shares its work between `jobs` cores."""
    from spikeinterface.core import get_global_job_kwargs, reset_global_job_kwargs, set_global_job_kwargs

    n_channels = len(group.channels)
    small = group.n_rows * n_channels < _VALUES_FOR_WORKERS
    if (
        small or sorter not in BUILT_IN or multiprocessing.current_process().daemon
    ):  # which may have no children
        jobs = 1
    chunk_ms = round(np.clip(1e3 * _CHUNK_VALUES / n_channels / group.rate_hz, *_CHUNK_MS))
    before = get_global_job_kwargs()
    reset_global_job_kwargs()
    set_global_job_kwargs(
        n_jobs=jobs, chunk_duration=f"{chunk_ms}ms", progress_bar=shows_bars(), **_workers()
    )
    try:
        with threadpool_limits(1, "blas"):  # also in libraries that were loaded since the stage began
            yield
    finally:
        reset_global_job_kwargs()
        set_global_job_kwargs(**before)


def _workers() -> dict[str, str | None]:
    """Forked workers inherit what is imported and compiled, but only Linux forks safely.

    Elsewhere threads do, except for clustering, which insists on processes. joblib's kind of process does not
    run the user's script again, as Python's own would.

    Forked workers also inherit the limit of one BLAS thread. spikeinterface would set it again for every
    chunk, which takes longer than most chunks do.
    """
    if sys.platform == "linux":
        return {"pool_engine": "process", "mp_context": "fork", "max_threads_per_worker": None}
    import joblib.externals.loky  # noqa: F401 (registers its kind of process)

    return {"pool_engine": "thread", "mp_context": "loky"}


@contextmanager
def _seeded() -> Iterator[None]:
    """Inside the block, this thread's random generators have a seed even if they were given none.

    Sorters pass their seed on to only some of their draws, and the others would make every run differ.
    """
    unseeded, thread = np.random.default_rng, threading.get_ident()

    def seeded(seed: Any = None) -> np.random.Generator:
        return unseeded(0 if seed is None and threading.get_ident() == thread else seed)

    np.random.default_rng = seeded
    try:
        yield
    finally:
        np.random.default_rng = unseeded
