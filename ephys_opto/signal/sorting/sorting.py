"""From the preprocessed signal to units: stores it, follows its motion, and sorts each tetrode or shank."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ephys_opto.arrays import Floats, Ints
from ephys_opto.errors import InputError
from ephys_opto.io.types import SortedSpikes
from ephys_opto.progress import say, track
from ephys_opto.session.session import Session
from ephys_opto.signal.motion.correct import can_correct, past_the_ends
from ephys_opto.signal.motion.estimate import Motion, estimate
from ephys_opto.signal.motion.positions import Locator, is_dense
from ephys_opto.signal.preprocess import SpikeBand
from ephys_opto.signal.sorting.collisions import resolve_collisions
from ephys_opto.signal.sorting.duplicates import find_echoes
from ephys_opto.signal.sorting.runner import SorterFailed, run_sorter
from ephys_opto.signal.sorting.sorters import DEFAULT_SORTER, corrects_motion, takes_whitened
from ephys_opto.signal.sorting.stored import Group, make_group, make_groups, store
from ephys_opto.signal.sorting.templates import median_templates
from ephys_opto.signal.spike_band import lit_times_s

#: A further process imports and compiles anew, which pays off from this many samples × channels of its own.
_VALUES_PER_PROCESS = 2e8
#: Each process takes up to a gigabyte.
_MAX_PROCESSES = 8


def sort(session: Session, band: SpikeBand, scratch: Path, jobs: int) -> tuple[SortedSpikes, list[Motion]]:
    """The units, numbered from 1 group by group whatever `jobs` is, and the motion of each dense shank."""
    settings = session.settings.sorting
    groups = make_groups(band, scratch, takes_whitened(settings.sorter, settings.parameters))
    active, motions = _prepare(session, band, groups, jobs)
    outcomes = _sort_groups(active, settings.sorter, settings.parameters, jobs)

    trains: list[Floats] = []
    unit_groups, problems, failures = [], [], []
    for group in groups:
        found = outcomes.get(group.file, [])
        if isinstance(found, str):
            failures.append(f"{settings.sorter} failed on {group.where} ({found})")
            continue
        if not found:
            problems.append(f"No units were found on {group.where}.")
        trains += [rows / band.rate_hz for rows in found]
        unit_groups += [band.group[group.channels[0]]] * len(found)
    if failures and not trains:
        remedy = (
            'Check that the signal has spikes and that sorting.parameters are right, or set sorter = "none"'
        )
        raise InputError(session.path, failures[0], remedy)
    spikes = SortedSpikes(
        source=settings.sorter,
        unit_ids=list(range(1, len(trains) + 1)),
        trains=trains,
        info=pd.DataFrame({"group": np.array(unit_groups, dtype=np.int64)}),
        warnings=(*problems, *(f"{failure}, so they have no units." for failure in failures)),
    )
    return spikes, motions


def _prepare(
    session: Session, band: SpikeBand, groups: list[Group], jobs: int
) -> tuple[list[Group], list[Motion]]:
    """Store the signal, and again if it proves to need correcting. Gives the groups with spikes, and the motion."""
    settings = session.settings.sorting
    dense = [g for g in groups if settings.motion != "none" and is_dense(band.depth_um[g.channels])]
    locators = {
        g.file: Locator(band.places_um[g.channels], band.noise_uv[g.channels], band.rate_hz) for g in dense
    }
    active, spikes = store(band, groups, locators, jobs, "Filtering")

    motions = []
    for group in track(dense, "Estimating motion"):
        motion = estimate(
            spikes.pop(group.file), group.channels, band.depth_um[group.channels], lit_times_s(session)
        )
        wanted = motion.confirmed or (settings.motion == "correct" and len(motion.time_s) > 0)
        ours = wanted and not corrects_motion(settings.parameters)
        motions.append(replace(motion, corrected=ours and can_correct(motion, band.depth_um)))

    band.correct(motions)
    moved = {}
    for group, motion in zip(dense, motions, strict=True):
        if motion.corrected:
            channels = np.setdiff1d(group.channels, past_the_ends(motion, band.depth_um))
            moved[group.file] = make_group(band, group.file, channels, group.whitening is not None)
    if moved:
        store(band, list(moved.values()), {}, jobs, "Correcting motion")
    return [moved.get(group.file, group) for group in active], motions


def _sort_groups(
    groups: list[Group], sorter: str, parameters: dict[str, Any], jobs: int
) -> dict[Path, list[Ints] | str]:
    """By file, what `_units` gives. Long recordings have several groups sorted at once, which share the cores."""
    from joblib import Parallel, delayed, parallel_config

    values = sum(group.n_rows * len(group.channels) for group in groups)
    # Other sorters may want the whole machine, or its one graphics card.
    most = _MAX_PROCESSES if sorter == DEFAULT_SORTER else 1
    workers = max(min(jobs, len(groups), most, int(values / _VALUES_PER_PROCESS)), 1)
    if groups:
        how = f" in {workers} processes" if workers > 1 else ""
        say(f"Sorting with {sorter}{how}. It first compiles for a few seconds. Reruns keep the result.")
    with parallel_config("loky", inner_max_num_threads=1):
        outcomes = Parallel(workers, return_as="generator", batch_size=1)(
            delayed(_units)(group, sorter, parameters, jobs // workers) for group in groups
        )
        if workers > 1:  # in this process, the sorter draws bars of its own
            outcomes = track(outcomes, "Sorting", total=len(groups))
        return {group.file: outcome for group, outcome in zip(groups, outcomes, strict=True)}


def _units(group: Group, sorter: str, parameters: dict[str, Any], jobs: int) -> list[Ints] | str:
    """The spike rows of one group's units, or why the sorter failed."""
    say(f"Sorting {group.where}")
    try:
        found = run_sorter(group, sorter, parameters, jobs)
    except SorterFailed as failure:
        return str(failure)
    templates = median_templates(found, group.snippets, len(group.channels), group.rate_hz, jobs)
    real = np.flatnonzero(~find_echoes(found, templates, group.rate_hz))
    found = resolve_collisions([found[unit] for unit in real], templates[real], group.snippets, group.rate_hz)
    with suppress(PermissionError):  # on Windows, another program may be reading it
        group.file.unlink()
    return [rows[(rows >= 0) & (rows < group.n_rows)] for rows in found]
