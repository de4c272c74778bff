"""Spikes that were sorted elsewhere: finding them, and choosing the reader."""

import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ephys_opto.errors import InputError
from ephys_opto.io.sorted import phy
from ephys_opto.io.types import RawRecording, SortedSpikes


@dataclass(frozen=True)
class _Source:
    path: Path
    read: Callable[[Path, RawRecording | None, float | None], SortedSpikes]


def find_sorted(
    folder: str | Path,
    recording: RawRecording | None,
    *,
    source: str | None = None,
    sample_rate_hz: float | None = None,
) -> SortedSpikes | None:
    """The sorted spikes in or below `folder`, on the clock of `recording`; None if there are none."""
    folder = Path(folder)
    root = folder if source is None else folder / source
    found = list(_search(root))
    if len(found) > 1 or (source and not found):
        raise InputError(root, f"it holds {len(found)} sortings", "Name one with source under [spikes]")
    return found[0].read(found[0].path, recording, sample_rate_hz) if found else None


def holds_sorted(folder: str | Path) -> bool:
    """Whether the names directly in `folder` are those of sorted spikes. No file is opened."""
    return bool(_in_folder(Path(folder), [path.name for path in Path(folder).iterdir()]))


def embedded_tables(spikes: SortedSpikes) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The stimuli and light pulses that an NWB file holds beside its units."""
    return None, None


def _in_folder(folder: Path, names: Collection[str]) -> list[_Source]:
    return [_Source(folder, phy.read)] if phy.holds(names) else []


def _search(root: Path) -> Iterator[_Source]:
    for folder, children, names in os.walk(root):
        children[:] = [c for c in children if c[0] != "." and not Path(folder, c, "run.json").exists()]
        yield from _in_folder(Path(folder), names)
