"""The signal as the sorter sees it: artifacts removed, filtered, bad channels silenced, referenced,
and corrected for motion."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ephys_opto.arrays import Bools, Floats, Ints
from ephys_opto.errors import InputError
from ephys_opto.session.session import Session
from ephys_opto.signal.artifacts.model import ArtifactModel
from ephys_opto.signal.motion.correct import Correction
from ephys_opto.signal.motion.estimate import Motion
from ephys_opto.signal.traces import (
    Traces,
    align_samples,
    band_pass,
    filter_margin,
    median,
    noise_sd,
    read_uv,
)

#: A channel is dead or noisy if its noise is outside these multiples of the median channel's.
_NOISE_LIMITS = (0.2, 4.0)
#: An automatic median reference needs this many channels and, on one shank, this length in µm.
_REFERENCE_CHANNELS, _REFERENCE_SPAN_UM = 12, 250
#: Samples × channels in a chunk: enough to dwarf the filter's margins, few enough to stay in the CPU's cache.
_CHUNK_VALUES = 2**20
#: Neighbouring rows of filtered noise are alike, so its size is measured on one in this many.
_NOISE_STEP = 3


def check_channels(session: Session) -> None:
    """Refuse preprocessing settings that do not fit the recording."""
    assert session.recording is not None and session.recording.signal is not None
    settings, rate = session.settings.sorting, session.recording.sample_rate_hz
    names = [str(name) for name in session.recording.signal.channel_ids]
    if unknown := [name for name in settings.bad_channels if name not in names]:
        cause = f"sorting.bad_channels names {', '.join(unknown)}, which the recording does not have"
        raise InputError(session.path, cause, f"Choose from {', '.join(names)}")
    if settings.band_hz[0] >= 0.4 * rate:
        cause = f"sorting.band_hz starts too high for a signal sampled at {rate:g} Hz"
        raise InputError(session.path, cause, "Lower it")


class SpikeBand:
    """Reads any rows of a session's signal, preprocessed. Each stretch between gaps is filtered by itself."""

    def __init__(self, session: Session, artifacts: ArtifactModel | None) -> None:
        recording, settings = session.recording, session.settings.sorting
        assert recording is not None and recording.signal is not None
        self.signal, self.rate_hz, self.band_hz = recording.signal, recording.sample_rate_hz, settings.band_hz
        self.n_rows: int = self.signal.get_num_samples()
        self.names = np.array([str(name) for name in self.signal.channel_ids])
        self.locations_um: Floats = self.signal.get_channel_locations()[:, :2].astype(float)
        self.depth_um: Floats = np.asarray(self.signal.get_property("depth_um"), dtype=float)
        #: Channels × (across the shank, depth).
        self.places_um: Floats = np.column_stack([self.locations_um[:, 0], self.depth_um])
        self.group: Ints = np.unique(self.signal.get_channel_groups(), return_inverse=True)[1]
        probe = self.signal.get_property("probe")
        self._probe = np.zeros(len(self.names)) if probe is None else probe
        self._artifacts, self._delays = artifacts, self.signal.get_property("inter_sample_shift")
        joins = [gap.row for gap in recording.gaps] + [part.start_row for part in recording.parts]
        self.breaks: Ints = np.unique(np.clip([0, *joins, self.n_rows], 0, self.n_rows))

        sample = self._sample()
        #: By channel name, why it is left out.
        self.bad = _bad_channels(sample, self.names, self.group, settings.bad_channels)
        self._silenced = np.isin(self.names, list(self.bad))
        #: The channels to sort and to measure on.
        self.good: Bools = ~self._silenced
        self.reference = self._auto_reference() if settings.reference == "auto" else settings.reference
        sets = {"none": [], "median": list(self._probes()), "group_median": list(self.groups())}
        self._share_reference = sets[self.reference]
        #: Rows from all over the recording, not corrected for motion.
        self.sample = self._referenced(sample)
        self.noise_uv: Floats = noise_sd(self.sample[::_NOISE_STEP]).astype(float)
        self._corrections: list[Correction] = []

    def correct(self, motions: Sequence[Motion]) -> None:
        """From here on, take out those of the shanks' motions that are marked as corrected."""
        self._corrections += [Correction(m, self.places_um, self.rate_hz) for m in motions if m.corrected]

    def read(self, start: int, stop: int) -> Traces:
        """Rows `start` to `stop`, µV. Bad channels, and rows beyond the signal, are zero."""
        traces = self._referenced(self._filtered(start, stop))
        for correction in self._corrections:
            correction.apply(traces, int(start))
        return traces

    def chunks(self) -> list[tuple[int, int]]:
        """Start and stop rows that cover the signal in pieces of bounded size."""
        step = max(_CHUNK_VALUES // len(self.names), 20 * filter_margin(self.rate_hz, self.band_hz))
        return list(pairwise([*range(0, self.n_rows, step), self.n_rows]))

    def groups(self) -> Iterator[Ints]:
        """The good channels of each tetrode or shank that has any."""
        for group in np.unique(self.group[self.good]):
            yield np.flatnonzero(self.good & (self.group == group))

    def _filtered(self, start: int, stop: int) -> Traces:
        """Artifacts go first: each channel has its own model, and aligning would smear their sharp edges."""
        pieces = []
        margin = filter_margin(self.rate_hz, self.band_hz)
        read = read_uv if self._artifacts is None else self._artifacts.read
        for stretch in np.flatnonzero((self.breaks[1:] > start) & (self.breaks[:-1] < stop)):
            first, end = self.breaks[stretch : stretch + 2]
            low, high = max(start - margin, first), min(stop + margin, end)
            filtered = band_pass(read(self.signal, low, high), self.rate_hz, self.band_hz)
            if self._delays is not None:
                filtered = align_samples(filtered, self.rate_hz, self._delays)
            pieces.append(filtered[max(start, first) - low : min(stop, end) - low])
        if len(pieces) == 1 and len(pieces[0]) == stop - start:
            return pieces[0]
        traces = np.zeros((stop - start, len(self.names)), dtype=np.float32)
        if pieces:
            traces[max(-start, 0) : self.n_rows - start] = np.concatenate(pieces)
        return traces

    def _sample(self) -> Traces:
        """Two seconds from all over the recording, without the rows in which no channel has a signal."""
        length = min(round(0.1 * self.rate_hz), self.n_rows)
        starts = np.unique(np.linspace(0, self.n_rows - length, 20).astype(int))
        pieces = [self._filtered(start, start + length) for start in starts]
        return np.concatenate([piece for piece in pieces if noise_sd(piece[::10]).max() > 0.01] or pieces)

    def _probes(self) -> Iterator[Ints]:
        """The good channels of each probe that has any."""
        for probe in np.unique(self._probe[self.good]):
            yield np.flatnonzero(self.good & (self._probe == probe))

    def _auto_reference(self) -> str:
        def suits(channels: Ints) -> bool:
            long = np.ptp(self.locations_um[channels], axis=0).max() >= _REFERENCE_SPAN_UM
            return len(channels) >= _REFERENCE_CHANNELS and (long or len(set(self.group[channels])) >= 3)

        return "median" if self.good.any() and all(map(suits, self._probes())) else "none"

    def _referenced(self, traces: Traces) -> Traces:
        for channels in self._share_reference:
            # Picking channels one by one is slow, so take all in their span if that is the same.
            span = slice(channels[0], channels[-1] + 1)
            whole = span.stop - span.start == len(channels)
            level = median(traces[:, span] if whole else traces.take(channels, axis=1), 1)[:, None]
            if whole:
                traces[:, span] -= level
            else:
                traces[:, span] -= level * np.isin(np.arange(span.start, span.stop), channels)
        traces[:, self._silenced] = 0
        return traces


def _bad_channels(sample: Traces, names: np.ndarray, group: Ints, named: Sequence[str]) -> dict[str, str]:
    noise = noise_sd(sample[::_NOISE_STEP])
    alive = (noise > 0.01) & ~np.isin(names, named)
    typical = np.median(noise[alive]) if alive.any() else np.inf
    sparse = np.ascontiguousarray(sample[::50].T)
    bad: dict[str, str] = {}
    for channel, name in enumerate(names.tolist()):
        if name in named:
            bad[name] = "named in the settings"
        elif noise[channel] < _NOISE_LIMITS[0] * typical:
            bad[name] = "dead"
        elif noise[channel] > _NOISE_LIMITS[1] * typical:
            bad[name] = "noisy"
        else:  # sorters whiten each group, which two identical channels make impossible
            earlier = np.flatnonzero((group[:channel] == group[channel]) & alive[:channel])
            same = np.abs(sparse[earlier] - sparse[channel]).max(axis=1) < 0.01 * noise[channel]
            if originals := [other for other in names[earlier[same]] if other not in bad]:
                bad[name] = f"a copy of {originals[0]}"
    return bad
