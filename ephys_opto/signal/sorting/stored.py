"""Stores the preprocessed signal for the sorter, one file for each tetrode or shank."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ephys_opto.arrays import Floats, Ints
from ephys_opto.errors import InputError
from ephys_opto.signal.motion.positions import Locator
from ephys_opto.signal.preprocess import SpikeBand
from ephys_opto.signal.sorting.sorters import MIN_SPIKES
from ephys_opto.signal.threads import in_threads
from ephys_opto.signal.traces import Traces, mix

#: The signal is stored as int16 with this many steps to the noise SD of a typical channel.
_STEPS_PER_SD = 32
#: Each channel is whitened against those within this distance, as tridesclous2 would.
_WHITENING_UM = 100.0


@dataclass(frozen=True)
class Group:
    """The signal of one tetrode or shank, on disk."""

    file: Path
    where: str
    #: Positions in the recording.
    channels: Ints
    locations_um: Floats
    n_rows: int
    rate_hz: float
    uv_per_bit: float
    #: Channels × channels, keeping the size of the noise; None to store the signal as it is.
    whitening: Traces | None

    def write(self, traces: Traces, first_row: int) -> None:
        """Store a piece of the group's signal, µV."""
        steps = (
            traces / self.uv_per_bit
            if self.whitening is None
            else mix(traces, self.whitening / self.uv_per_bit)
        )
        np.clip(np.rint(steps, out=steps), -32767, 32767, out=steps)
        with self.file.open("r+b") as stream:
            stream.seek(2 * len(self.channels) * first_row)
            stream.write(steps.astype("<i2", order="C").data)

    def snippets(self, rows: Ints, lags: Ints, channels: Ints) -> Traces:
        """Spikes × lags × some of the group's channels; zero beyond the signal's ends."""
        width = len(self.channels)
        snippets = np.zeros((len(rows), len(lags), len(channels)), dtype=np.float32)
        with self.file.open("rb") as stream:
            for snippet, start in zip(snippets, rows + lags[0], strict=True):
                low, high = max(start, 0), min(start + len(lags), self.n_rows)
                stream.seek(2 * width * low)
                stored = np.frombuffer(stream.read(2 * width * (high - low)), "<i2").reshape(-1, width)
                snippet[low - start : high - start] = stored.take(channels, axis=1)
        return snippets


def make_groups(band: SpikeBand, scratch: Path, whiten: bool) -> list[Group]:
    """The band's groups, with an empty file each."""
    needed, free = 2 * band.n_rows * band.good.sum(), shutil.disk_usage(scratch).free
    if needed > free:
        cause = (
            f"Sorting needs {needed / 1e9:.1f} GB for the filtered signal, and {free / 1e9:.1f} GB are free"
        )
        raise InputError(scratch, cause, "Free some space, or put the results on another disk with --out")
    return [
        make_group(band, scratch / f"group{index}.dat", channels, whiten)
        for index, channels in enumerate(band.groups())
    ]


def make_group(band: SpikeBand, file: Path, channels: Ints, whiten: bool) -> Group:
    """A group of these channels. Its file is emptied."""
    file.write_bytes(b"")
    noise_uv = float(np.median(band.noise_uv[band.good]))
    return Group(
        file=file,
        where=f"channels {band.names[channels[0]]} to {band.names[channels[-1]]}",
        channels=channels,
        locations_um=band.locations_um[channels],
        n_rows=band.n_rows,
        rate_hz=band.rate_hz,
        uv_per_bit=noise_uv / _STEPS_PER_SD,
        whitening=noise_uv * _whitening(band, channels) if whiten else None,
    )


def _whitening(band: SpikeBand, channels: Ints) -> Traces:
    locations_um, sample = band.locations_um[channels], band.sample.take(channels, axis=1)
    covariance = (sample.T @ sample).astype(float) / len(sample)
    weights = np.zeros(covariance.shape, dtype=np.float32)
    for channel, location in enumerate(locations_um):
        near = np.flatnonzero(np.linalg.norm(locations_um - location, axis=1) <= _WHITENING_UM)
        variance, patterns = np.linalg.eigh(covariance[np.ix_(near, near)])
        # A group's own median as the reference can leave one pattern with no variance at all.
        scaled = patterns / np.sqrt(np.maximum(variance, 1e-4 * variance.max()))
        weights[near, channel] = scaled @ patterns[near == channel][0]
    return weights


def store(
    band: SpikeBand, groups: list[Group], locators: dict[Path, Locator], jobs: int, description: str
) -> tuple[list[Group], dict[Path, np.ndarray]]:
    """Write the files, in one pass. Gives the groups that have spikes, and by file those that `locators` find."""
    crossings = {group.file: 0 for group in groups}

    def work(chunk: tuple[int, int]) -> dict[Path, tuple[int, np.ndarray | None]]:
        everything, seen = band.read(*chunk), {}
        for group in groups:
            whole = len(group.channels) == everything.shape[1]
            traces = everything if whole else everything.take(group.channels, axis=1)
            group.write(traces, chunk[0])
            n_crossings, locate = 0, locators.get(group.file)
            if crossings[group.file] < MIN_SPIKES:
                beyond = (np.abs(traces) / band.noise_uv[group.channels]).max(axis=1) > 5
                n_crossings = int((beyond[1:] & ~beyond[:-1]).sum())
            seen[group.file] = n_crossings, locate(traces, chunk[0]) if locate else None
        return seen

    located: dict[Path, list[np.ndarray]] = {file: [] for file in locators}
    for seen in in_threads(work, band.chunks(), jobs, description):
        for file, (n_crossings, spikes) in seen.items():
            crossings[file] += n_crossings
            if spikes is not None:
                located[file].append(spikes)
    active = [group for group in groups if crossings[group.file] >= MIN_SPIKES]
    return active, {file: np.concatenate(pieces) for file, pieces in located.items()}
