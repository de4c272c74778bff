"""A unit's waveform and autocorrelogram, and the light artifact."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ephys_opto.analysis.intervals import autocorrelogram
from ephys_opto.plots.style import GUIDE, OFF, SERIES, SOUND


def plot_waveform(ax: Axes, time_ms: ArrayLike, waveform_uv: ArrayLike) -> Axes:
    """Draw a mean waveform: its largest channel dark, and any others pale.

    Parameters
    ----------
    ax
        The axis to draw on.
    time_ms
        Sample times from the spike.
    waveform_uv
        Samples, or samples × channels.
    """
    time, waveform = np.asarray(time_ms, dtype=float), np.asarray(waveform_uv, dtype=float)
    if waveform.ndim not in (1, 2) or len(waveform) != len(time):
        raise ValueError(f"The waveform needs one row for each of the {len(time)} times.")
    waveform = waveform.reshape(len(time), -1)
    largest = np.abs(np.nan_to_num(waveform)).max(axis=0).argmax()
    others = np.delete(np.vstack([waveform, np.full(waveform.shape[1], np.nan)]), largest, axis=1)
    ax.plot(np.tile(np.append(time, np.nan), others.shape[1]), others.T.ravel(), color=GUIDE, linewidth=0.8)
    ax.plot(time, waveform[:, largest], color=OFF, linewidth=1.5)
    ax.set(xlim=(time[0], time[-1]), xlabel="Time from spike (ms)", ylabel="Voltage (µV)")
    return ax


def plot_autocorrelogram(ax: Axes, spikes: Any, *, window_ms: float = 25, bin_ms: float = 0.5) -> Axes:
    """Draw a unit's rate around its own spikes. One neuron leaves a gap at 0.

    Parameters
    ----------
    ax
        The axis to draw on.
    spikes
        One unit's spike times.
    window_ms, bin_ms
        The longest lag and the bin width, ms.
    """
    edges, rate = autocorrelogram(spikes, window_ms=window_ms, bin_ms=bin_ms)
    rate = np.nan_to_num(rate)
    ax.fill(np.repeat(edges, 2), np.concatenate([[0], np.repeat(rate, 2), [0]]), color=OFF, linewidth=0)
    ax.set(xlim=edges[[0, -1]], ylim=(0, 1.05 * rate.max() or 1), xlabel="Lag (ms)", ylabel="Rate (Hz)")
    return ax


def plot_artifact(
    ax: Axes, time_ms: ArrayLike, before_uv: ArrayLike, after_uv: ArrayLike | None, noise_uv: float, edge: str
) -> Axes:
    """Draw the mean signal around one edge of the light, as recorded and after removal, if any."""
    ax.axhspan(-noise_uv, noise_uv, color=SOUND, linewidth=0, label="noise SD")
    ax.plot(time_ms, before_uv, color=SERIES[0], linewidth=1.2, label="as recorded")
    if after_uv is not None:
        ax.plot(time_ms, after_uv, color=OFF, linewidth=1.2, label="after removal")
    ax.margins(x=0)
    ax.set(xlabel=f"Time from light {edge} (ms)", ylabel="Mean voltage (µV)")
    ax.legend(fontsize="small", framealpha=0.6)
    return ax
