"""Mean waveforms of all units and the amplitude of every spike, in one pass over the signal.

spikeinterface would filter the whole signal again for each of them, and has no means of selected spikes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ephys_opto.arrays import Bools, Floats, Ints
from ephys_opto.signal.artifacts.fit import spread
from ephys_opto.signal.artifacts.model import to_rows
from ephys_opto.signal.preprocess import SpikeBand
from ephys_opto.signal.threads import in_threads
from ephys_opto.signal.traces import Traces
from ephys_opto.signal.waveforms.overlaps import remove_overlaps

WINDOW_MS = (-1.0, 2.5)
#: Each mean is of at most this many spikes, drawn from the whole session.
MAX_SPIKES = 1000
N_NEAREST = 4
#: The spikes of a first look at each unit, which finds where and when to read its amplitudes.
_FIRST_LOOK = 30
#: They are spontaneous ones if it has this many, since light can add a larger cell's spike to all the others.
_MIN_SPONTANEOUS = 15
#: Beyond this distance from that channel, µm, a unit's mean may be left at zero, except on the nearest few.
_REACH_UM = 300


@dataclass(frozen=True)
class Spikes:
    """Spikes in time order."""

    row: Ints
    #: The position of each one's unit, or of the mean that it belongs to.
    owner: Ints

    @classmethod
    def of(cls, trains: list[Ints]) -> "Spikes":
        rows = np.concatenate(trains)
        order = np.argsort(rows, kind="stable")
        return cls(rows[order], np.repeat(np.arange(len(trains)), list(map(len, trains)))[order])

    def between(self, start: int, stop: int) -> slice:
        return slice(*np.searchsorted(self.row, [start, stop]))


@dataclass(frozen=True)
class MeanWaveforms:
    """Means of several selections of each unit's spikes. The first selection decides the channels."""

    time_ms: Floats
    #: Selections × units × samples × nearest channels, largest first; NaN without spikes or channels.
    uv: np.ndarray
    #: Selections × units: how many spikes each mean is of.
    n: Ints
    #: Units × nearest channels: positions in the recording, or -1.
    channels: Ints
    #: The first selection's mean and SD around its channel: units × samples × channels.
    template_uv: np.ndarray
    sd_uv: np.ndarray
    #: Every spike within the signal, and its voltage where and when its unit's mean is largest.
    spikes: Spikes
    amplitude_uv: np.ndarray
    #: The positions in `spikes` of those in the first selection's means.
    averaged: Ints
    #: On tetrodes, those spikes × samples × the good wires of their tetrode, padded with zeros.
    snippets_uv: np.ndarray | None


def mean_waveforms(
    band: SpikeBand, selections: list[list[Floats]], allowed: Bools, *, tetrodes: bool, jobs: int
) -> MeanWaveforms:
    """Average selections of spike times (s), each a list by unit. `allowed` is units × channels.

    The first selection is all spikes, and the last those in which other units overlap only by chance.
    """
    lags = np.arange(*(to_rows(ms, band.rate_hz) for ms in WINDOW_MS))
    trains = [[np.round(t * band.rate_hz).astype(np.int64) for t in selection] for selection in selections]
    picked = [[spread(_whole(band, rows, lags), MAX_SPIKES) for rows in selection] for selection in trains]
    n, n_units = np.array([list(map(len, selection)) for selection in picked]), len(trains[0])
    sure = n[-1] >= _MIN_SPONTANEOUS
    glance = [picked[-1 if ok else 0][unit] for unit, ok in enumerate(sure)]
    peak_lag, peak_channel = _first_look(band, glance, lags, allowed, jobs)
    tetrodes = tetrodes and bool(n[0].any() and band.good.any())
    if tetrodes:
        allowed = band.good & (band.group == band.group[peak_channel, None])
    wires = [np.flatnonzero(own) for own in allowed & (n[0, :, None] > 0)]

    spans = _spans(band, peak_channel, anywhere=~sure & (n[1:-1].sum(axis=0) > 0))
    spikes = Spikes.of([rows[(rows >= 0) & (rows < band.n_rows)] for rows in trains[0]])
    chosen = Spikes.of([rows for selection in picked for rows in selection])
    sums = np.zeros((n.size, len(lags), spans[0].stop - spans[0].start), dtype=np.float32)
    squares, amplitude = np.zeros_like(sums[:n_units]), np.zeros(len(spikes.row), dtype=np.float32)
    snippets = np.zeros((n[0].sum() * tetrodes, len(lags), max(map(len, wires))), dtype=np.float32)
    slots = iter(snippets)
    for here, traces in _around(band, spikes, lags, jobs, "Waveforms"):
        rows, owner = spikes.row[here], spikes.owner[here]
        amplitude[here] = traces[rows - rows[0] + peak_lag[owner], peak_channel[owner]]
        some = chosen.between(rows[0], rows[-1] + 1)
        for row, mean in zip((chosen.row[some] - rows[0]).tolist(), chosen.owner[some].tolist(), strict=True):
            snippet = traces[row : row + len(lags)]
            near = np.ascontiguousarray(snippet[:, spans[mean % n_units]])
            sums[mean] += near
            if mean < n_units:
                squares[mean] += near**2
                if tetrodes:
                    next(slots)[:, : len(wires[mean])] = snippet[:, wires[mean]]
    divisor = np.where(n > 0, n, np.nan).astype(np.float32)[..., None, None]
    on_spans = sums.reshape(*n.shape, *sums.shape[1:]) / divisor
    means = _on_all_channels(on_spans, spans, len(band.names))
    sd = _on_all_channels(
        np.sqrt(np.maximum(squares / divisor[0] - on_spans[0] ** 2, 0)), spans, len(band.names)
    )

    remove_overlaps(means, picked, trains[0])
    for unit, span in enumerate(spans):  # elsewhere there was nothing to remove them from
        means[:, unit, :, : span.start] = means[:, unit, :, span.stop :] = 0
    channels = np.full((n_units, min(N_NEAREST, len(band.names))), -1)
    uv = np.full((*means.shape[:3], channels.shape[1]), np.nan, dtype=np.float32)
    for unit in np.flatnonzero(n[0]).tolist():
        nearest = _nearest(band, np.abs(means[0, unit]).max(axis=0), allowed[unit])
        channels[unit, : len(nearest)] = nearest
        uv[:, unit, :, : len(nearest)] = means[:, unit][:, :, nearest]
    return MeanWaveforms(
        time_ms=lags / band.rate_hz * 1e3,
        uv=uv,
        n=n,
        channels=channels,
        template_uv=means[0].copy(),
        sd_uv=sd,
        spikes=spikes,
        amplitude_uv=amplitude,
        averaged=_positions(Spikes.of(picked[0]), spikes, n_units),
        snippets_uv=snippets if tetrodes else None,
    )


def _spans(band: SpikeBand, channels: Ints, anywhere: Bools) -> list[slice]:
    """For each unit, a run of channels around its own, or all if it may lie `anywhere`. All runs are equally long."""
    distance = np.linalg.norm(band.locations_um - band.locations_um[channels, None], axis=2)
    own = band.good & (band.group == band.group[channels, None])
    rank = np.where(own, distance, np.inf).argsort(axis=1).argsort(axis=1)
    near = (distance <= _REACH_UM) | (own & (rank < 2 * N_NEAREST)) | anywhere[:, None]
    first, stop = near.argmax(axis=1), near.shape[1] - near[:, ::-1].argmax(axis=1)
    length = (stop - first).max()
    return [slice(start, start + length) for start in np.minimum(first, near.shape[1] - length)]


def _on_all_channels(values: np.ndarray, spans: list[slice], n_channels: int) -> np.ndarray:
    """From … × units × samples × each unit's span of channels. The others are zero."""
    whole = np.zeros((*values.shape[:-1], n_channels), dtype=np.float32)
    for unit, span in enumerate(spans):
        whole[..., unit, :, span] = values[..., unit, :, :]
    return whole


def _whole(band: SpikeBand, rows: Ints, lags: Ints) -> Ints:
    """The spikes whose waveform crosses neither a gap nor an end of the signal."""
    first, last = (np.searchsorted(band.breaks, rows + lag, side="right") for lag in lags[[0, -1]])
    return rows[(first == last) & (first > 0) & (last < len(band.breaks))]


def _around(
    band: SpikeBand, spikes: Spikes, lags: Ints, jobs: int, description: str
) -> Iterator[tuple[slice, Traces]]:
    """Chunk by chunk: some of `spikes`, and the signal from the first one's waveform to the last one's."""

    def read(here: slice) -> tuple[slice, Traces]:
        return here, band.read(spikes.row[here.start] + lags[0], spikes.row[here.stop - 1] + lags[-1] + 1)

    parts = [spikes.between(*chunk) for chunk in band.chunks()]
    yield from in_threads(read, [here for here in parts if here.start < here.stop], jobs, description)


def _first_look(
    band: SpikeBand, trains: list[Ints], lags: Ints, allowed: Bools, jobs: int
) -> tuple[Ints, Ints]:
    """The sample and channel at which a few of each unit's spikes are largest.

    All units take their spikes from the chunks in one shuffled order, so that few chunks are read.
    """
    starts = np.array(band.chunks())[:, 0]
    turn = np.random.default_rng(0).permutation(len(starts))
    order = (np.argsort(turn[np.searchsorted(starts, rows, "right") - 1], kind="stable") for rows in trains)
    spikes = Spikes.of([rows[first[:_FIRST_LOOK]] for rows, first in zip(trains, order, strict=True)])
    sums = np.zeros((len(trains), len(lags), len(band.names)), dtype=np.float32)
    for here, traces in _around(band, spikes, lags, jobs, "Finding each unit's channel"):
        for row, unit in zip(spikes.row[here] - spikes.row[here.start], spikes.owner[here], strict=True):
            sums[unit] += traces[row : row + len(lags)]
    size = np.where(allowed[:, None], np.abs(sums), -1).reshape(len(trains), -1)
    return np.divmod(size.argmax(axis=1), len(band.names))


def _positions(some: Spikes, spikes: Spikes, n_units: int) -> Ints:
    """Where `some` are among `spikes`. A spike that is there twice gets both positions."""
    wanted, every = (each.row * n_units + each.owner for each in (some, spikes))
    return np.searchsorted(every, wanted) + np.arange(len(wanted)) - np.searchsorted(wanted, wanted)


def _nearest(band: SpikeBand, size: Floats, allowed: Bools) -> Ints:
    """The largest channel and its nearest neighbours on the same tetrode or shank, by size."""
    main = np.argmax(np.where(allowed, size, -1))
    others = np.flatnonzero(band.good & (band.group == band.group[main]))
    distance = np.linalg.norm(band.locations_um[others] - band.locations_um[main], axis=1)
    nearest = others[np.lexsort((-size[others], distance))[:N_NEAREST]]
    return nearest[np.argsort(-size[nearest], kind="stable")]
