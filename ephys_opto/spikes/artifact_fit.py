"""Finds light artifacts, and tells them from the spikes that the same light evokes.

The mean signal around a pulse holds both, so subtracting it would erase time-locked spikes. But an
artifact repeats exactly, while spikes jitter and fail. At each moment, then, the patterns across channels
that vary from pulse to pulse are left in the signal, and those that do not are the artifact. Nothing is
assumed about its shape.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ephys_opto.arrays import Bools, Floats, Ints
from ephys_opto.spikes.artifact_model import (
    AFTER_MS,
    BEFORE_MS,
    FADE_MS,
    ArtifactModel,
    EdgeFit,
    edge_rows,
    to_rows,
)
from ephys_opto.spikes.traces import Traces, noise_sd, read_uv

if TYPE_CHECKING:
    from spikeinterface.core import BaseRecording

#: Fewer pulses cannot show what repeats.
MIN_PULSES = 5
#: From this width on, ms, the two edges of a pulse are fitted apart.
_LONG_MS = 15.0
#: Light cannot make a neuron fire within this span of its onset, ms.
SPIKE_FREE_MS = (-0.3, 1.0)
#: What is smoother than a Gaussian of this SD, ms, is left to the band-pass filter.
_SLOW_MS = 1.5
#: A pattern is kept as spikes unless its mean square is several times this multiple of its variance.
_CAUTION = 4.0
#: How far spikes are assumed to move one event, in noise SDs, where events are too few to show it.
_SPIKE_SD = 6.0
#: Events share a kernel if they agree in these: long pulses by octave of width, and near neighbours in ms.
_KIND = ["is_onset", "width", "octave", "before", "after"]
_MAX_EVENTS, _MAX_CHANNELS = 200, 32


def fit_artifacts(
    signal: BaseRecording, onset: Ints, offset: Ints, blank_ms: tuple[float, float] | None = None
) -> ArtifactModel | None:
    """Model the artifacts of pulses with these sorted edge rows; None if there are none.

    An offset that is unknown is given as its onset. With `blank_ms`, each edge is also blanked.
    """
    rate = signal.sampling_frequency
    events = _events(onset, offset, signal.get_num_samples(), rate)
    onsets, offsets = _snippets(signal, onset, 0), _snippets(signal, offset, 0)
    early = _baseline(onsets, rate)
    noise = np.maximum(noise_sd(early), 0.5).astype(float)
    anywhere = _stands_out(onsets, 0, True, rate) or _stands_out(offsets, 0, False, rate)
    first_ms = onsets.mean(axis=0)[edge_rows(0, rate, SPIKE_FREE_MS)]

    kernels, widths, kinds = [], [], np.full(len(events), -1)
    for _, kind in events.groupby(_KIND):
        width, is_onset = int(kind["width"].iloc[0]), bool(kind["is_onset"].iloc[0])
        snippets = _snippets(signal, kind["row"].to_numpy(), width)
        enough = len(kind) >= MIN_PULSES
        if (anywhere and not (enough and is_onset)) or (
            enough and _stands_out(snippets, width, is_onset, rate)
        ):
            kinds[kind.index] = len(kernels)
            kernels.append(_kernel(snippets, width, is_onset, first_ms, early, noise, rate))
            widths.append(width)
    if not kernels:
        return None

    events, length = events[kinds >= 0], max(len(kernel) for kernel in kernels)
    blanks = np.empty((0, 2), dtype=np.int64)
    if blank_ms is not None:
        edges = np.union1d(events["row"], events["row"] + events["width"])
        blanks = _merged(edges[:, None] + [to_rows(ms, rate) for ms in blank_ms])
    return ArtifactModel(
        row=events["row"].to_numpy(),
        kernel=kinds[kinds >= 0],
        start=events["start"].to_numpy(),
        stop=events["stop"].to_numpy(),
        kernels_uv=np.stack([np.pad(kernel, ((0, length - len(kernel)), (0, 0))) for kernel in kernels]),
        width=np.array(widths),
        noise_uv=noise,
        blanks=blanks,
    )


def spread(rows: Ints, most: int) -> Ints:
    """At most `most` of the rows, from all over, and out of step with any repeating order of powers."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


def _events(onset: Ints, offset: Ints, n_rows: int, rate: float) -> pd.DataFrame:
    """Each event, what makes it like others, and the rows that are its own to correct."""
    width = _common(offset - onset)
    long = width >= to_rows(_LONG_MS, rate)
    pulses = pd.DataFrame({"row": onset, "width": np.where(long, 0, width), "is_onset": True})
    pulses["octave"] = np.where(long, np.round(np.log2(np.maximum(width, 1))), 0)
    ends = pulses.assign(row=offset, is_onset=False)[long & (offset < n_rows)]
    events = pd.concat([pulses, ends]).sort_values("row", kind="stable", ignore_index=True)

    before, after, fade = (to_rows(ms, rate) for ms in (BEFORE_MS, AFTER_MS, FADE_MS))
    row, last = events["row"].to_numpy(), (events["row"] + events["width"]).to_numpy()
    gap = np.maximum(row[1:] - last[:-1], 0)
    crowded = gap < before + after
    gap_ms = np.where(crowded, np.round(gap / rate * 1e3), -1)
    start, stop = row - before, last + after
    handover = np.maximum(row[1:] - np.minimum(before, gap // 3 + fade // 2), start[:-1])
    handover = np.minimum(handover, stop[:-1] - fade)
    shared = crowded & (handover >= start[1:])
    start[1:][shared], stop[:-1][shared] = handover[shared], handover[shared] + fade
    events = events.assign(start=start, stop=stop, before=np.append(-1, gap_ms), after=np.append(gap_ms, -1))
    rare = events.groupby(_KIND)["row"].transform("size") < MIN_PULSES
    events.loc[rare, ["octave", "before", "after"]] = [0, -1, -1]
    return events


def _common(width: Ints) -> Ints:
    """Widths that differ by a sample are one width, sampled at different phases."""
    values, which, counts = np.unique(width, return_inverse=True, return_counts=True)
    common = np.full(len(values), -1)
    for value in values[np.argsort(-counts, kind="stable")]:
        if common[values == value] < 0:
            common[(np.abs(values - value) <= 1) & (common < 0)] = value
    return common[which]


def _merged(spans: Ints) -> Ints:
    apart = spans[1:, 0] > spans[:-1, 1]
    return np.column_stack([spans[np.append(True, apart), 0], spans[np.append(apart, True), 1]])


def _snippets(signal: BaseRecording, rows: Ints, width: int) -> Traces:
    """Events × samples × channels, without their slow part."""
    rate = signal.sampling_frequency
    margin = to_rows(4 * _SLOW_MS, rate)
    before, after = to_rows(BEFORE_MS, rate) + margin, width + to_rows(AFTER_MS, rate) + margin
    raw = np.stack([read_uv(signal, row - before, row + after) for row in spread(rows, _MAX_EVENTS)])
    raw -= raw[:, :1]
    return (raw - _smooth(raw, _SLOW_MS, rate, axis=1))[:, margin:-margin]


def _baseline(snippets: Traces, rate: float) -> Traces:
    """Samples × channels of noise from before the events."""
    before = snippets[:, : to_rows(BEFORE_MS / 2, rate)]
    return (before - before.mean(axis=0)).reshape(-1, before.shape[2])


def _smooth(values: np.ndarray, sd_ms: float, rate: float, axis: int = 0) -> np.ndarray:
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(values, sd_ms * rate / 1e3, axis=axis, mode="nearest")


def _spike_free(length: int, is_onset: bool, rate: float) -> Bools:
    return is_onset & np.isin(np.arange(length), edge_rows(0, rate, SPIKE_FREE_MS))


def _stands_out(snippets: Traces, width: int, is_onset: bool, rate: float) -> bool:
    """Whether a sharp transient, too early or too exact to be spikes, follows an edge."""
    sharp = snippets - _smooth(snippets, 0.3, rate, axis=1)
    noise = np.maximum(noise_sd(_baseline(sharp, rate)), 0.5)
    # The upper quartile sees an artifact that only the higher powers make, and ignores stray spikes.
    low, middle, high = np.quantile(sharp, [0.25, 0.5, 0.75], axis=0)
    chance = noise * (1 + 6 / np.sqrt(len(snippets)))
    early = (np.maximum(high, -low) > chance + noise)[_spike_free(len(middle), is_onset, rate)]
    scatter = np.sqrt(_smooth(((high - low) / 1.35) ** 2, 0.15, rate))
    exact = (np.abs(middle) > np.maximum(chance, 4 * scatter))[edge_rows(width, rate)]
    return bool(early.any() or exact.any())


def _kernel(
    snippets: Traces, width: int, is_onset: bool, first_ms: Traces, early: Traces, noise: Floats, rate: float
) -> Traces:
    """The artifact in the mean of these events. `first_ms` is how all onsets begin; `early` is noise."""
    mean = snippets.mean(axis=0)
    fit = EdgeFit(mean, width, noise, rate)
    residuals = snippets - np.stack([fit(snippet) for snippet in snippets])
    kernel = np.empty_like(mean)
    for block in np.array_split(np.arange(len(noise)), -(-len(noise) // _MAX_CHANNELS)):
        covariance = early[:, block].T @ early[:, block] / len(early) + np.diag(0.1 * noise[block] ** 2)
        colour = np.linalg.cholesky(covariance).T
        white = np.linalg.inv(colour)
        variation = _variation(residuals[:, :, block] @ white.astype(np.float32), rate)
        part = _repeating(
            mean[:, block] @ white, variation, first_ms[:, block] @ white, width, is_onset, rate
        )
        kernel[:, block] = part @ colour
    return kernel


def _variation(residuals: Traces, rate: float) -> Floats:
    """Samples × channels × channels: how events differ beyond the noise, which is white with variance 1."""
    n = len(residuals)
    # Spontaneous spikes are in few events at any one moment, and are trimmed away.
    energy = _smooth((residuals**2).sum(axis=2), 0.3, rate, axis=1)
    usual = (residuals * (energy <= np.quantile(energy, 0.9, axis=0))[:, :, None]).transpose(1, 0, 2)
    covariance = _smooth(usual.transpose(0, 2, 1) @ usual / (0.9 * n), 0.3, rate)
    variance, patterns = np.linalg.eigh(covariance.astype(float))
    excess = np.maximum(variance - 1.2, 0) + 0.5 / n + _SPIKE_SD**2 / n**3
    return (patterns * excess[:, None]) @ patterns.transpose(0, 2, 1)


def _repeating(
    mean: Floats, variation: Floats, first_ms: Floats, width: int, is_onset: bool, rate: float
) -> Floats:
    """The part of the mean that is artifact, by a Wiener filter across channels at each sample."""
    size = (mean**2).sum(axis=1)
    exact = size**2 > 50 * (np.einsum("ti,tij,tj->t", mean, variation, mean) + size)
    near = edge_rows(width, rate)
    seen = np.concatenate([first_ms, mean[near][exact[near]]])
    strength, patterns = np.linalg.eigh(seen.T @ seen / len(seen))

    caution = np.where(_spike_free(len(mean), is_onset, rate), 0.01, _CAUTION)
    spikes = caution[:, None, None] * (patterns.T @ variation @ patterns)
    power = np.broadcast_to(np.abs(strength) + 0.1, mean.shape)
    for _ in range(3):  # each pattern's power, moment by moment, from the previous estimate
        total = spikes + power[:, :, None] * np.eye(len(patterns))
        artifact = power * np.linalg.solve(total, (mean @ patterns)[:, :, None])[:, :, 0]
        power = np.minimum(_smooth(artifact**2, 0.3, rate), 10 * np.abs(strength) + 0.1)
    return artifact @ patterns.T
