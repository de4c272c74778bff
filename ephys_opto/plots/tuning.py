"""Tuning curves, response areas and gain plots."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator
from numpy.typing import ArrayLike

from ephys_opto.analysis.gain import GAIN_CLASSES
from ephys_opto.analysis.gain_axis import scaled_curves
from ephys_opto.analysis.tuning import smooth
from ephys_opto.arrays import Floats
from ephys_opto.plots.population import scatter_groups
from ephys_opto.plots.style import GUIDE, LASER_COLORS, LASER_LABELS, ON, SEQUENTIAL, SERIES, group_style
from ephys_opto.stats.major_axis import major_axes


def frequency_axis(ax: Axes, frequency_hz: Floats) -> None:
    """Make the x axis logarithmic, for data in Hz, with a few ticks labelled in kHz."""
    low, high = np.log2(np.min(frequency_hz) / 1e3), np.log2(np.max(frequency_hz) / 1e3)
    ticks = 2 ** np.arange(np.ceil(low - 0.01), high + 0.01, np.ceil((high - low + 0.1) / 6))
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(
        FixedLocator(list(1e3 * (ticks if len(ticks) > 1 else 2 ** np.array([low, high]))))
    )
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda hz, _: f"{hz / 1e3:.3g}"))
    ax.set_xlabel("Frequency (kHz)")


def _by_state(values: ArrayLike, n: int, name: str) -> Floats:
    array = np.atleast_2d(np.asarray(values, dtype=float))
    if array.shape not in ((1, n), (2, n)):
        raise ValueError(
            f"{name} must be one unit's laser states × {n} frequencies, got shape {array.shape}."
        )
    return array


def plot_tuning(
    ax: Axes,
    frequency_hz: ArrayLike,
    rate_hz: ArrayLike,
    *,
    sem_hz: ArrayLike | None = None,
    legend: bool = True,
) -> Axes:
    """Draw one unit's tuning curves, laser off and on.

    Parameters
    ----------
    ax
        The axis to draw on.
    frequency_hz
        The frequencies.
    rate_hz, sem_hz
        Rates and their standard errors, laser states × frequencies, or a single laser-off curve.
    legend
        Name the curves, if there are two.
    """
    frequencies = np.asarray(frequency_hz, dtype=float)
    rates = _by_state(rate_hz, len(frequencies), "rate_hz")
    states = np.flatnonzero(np.isfinite(rates).any(axis=1))
    for state in states:
        shown, color = np.isfinite(rates[state]), LASER_COLORS[state]
        x, y = frequencies[shown], rates[state, shown]
        ax.plot(x, y, color=color, linewidth=1.2, label=LASER_LABELS[state])
        if sem_hz is not None:
            sem = _by_state(sem_hz, len(frequencies), "sem_hz")[state, shown]
            ax.fill_between(x, y - sem, y + sem, color=color, alpha=0.2, linewidth=0)
    if legend and len(states) > 1:
        ax.legend(fontsize="small", frameon=False, handlelength=1)
    frequency_axis(ax, frequencies)
    ax.set(ylim=(0, None), ylabel="Rate (Hz)")
    return ax


def plot_response_area(
    ax: Axes,
    frequency_hz: ArrayLike,
    level_db: ArrayLike,
    rate_hz: ArrayLike,
    *,
    tip: tuple[float, float] | None = None,
    max_hz: float | None = None,
) -> Axes:
    """Draw one unit's rate against frequency and level. For a colour bar, use ``ax.collections[0]``.

    Parameters
    ----------
    ax
        The axis to draw on.
    frequency_hz, level_db
        At least two of each, rising.
    rate_hz
        Levels × frequencies, in one laser state.
    tip
        The characteristic frequency (Hz) and threshold (dB), to mark.
    max_hz
        The top of the colour scale, which starts at 0. Give the same for laser off and on.
    """
    frequencies, levels, rates = (
        np.asarray(values, dtype=float) for values in (frequency_hz, level_db, rate_hz)
    )
    if rates.shape != (len(levels), len(frequencies)) or min(rates.shape) < 2:
        raise ValueError(
            f"rate_hz must be levels × frequencies, two or more of each, got shape {rates.shape}."
        )

    def edges(centres: Floats) -> Floats:
        padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
        return (padded[:-1] + padded[1:]) / 2

    top = max_hz or np.nanmax(rates, initial=0) or 1
    ax.text(0.02, 0.03, f"0–{top:.0f} Hz", color="white", fontsize="small", transform=ax.transAxes)
    ax.pcolormesh(2 ** edges(np.log2(frequencies)), edges(levels), rates, cmap=SEQUENTIAL, vmin=0, vmax=top)
    if tip is not None:
        ax.plot(*tip, "v", color="white", markeredgecolor="black")
    frequency_axis(ax, frequencies)
    ax.set_ylabel("Level (dB)")
    return ax


def plot_gain(ax: Axes, rate_hz: ArrayLike, *, model: tuple[float, float] | None = None) -> Axes:
    """Draw one unit's smoothed laser-on curve against its laser-off curve, with their major axis.

    Parameters
    ----------
    ax
        The axis to draw on.
    rate_hz
        Unsmoothed rates, 2 laser states × frequencies.
    model
        ``gain_factor`` and ``gain_offset_hz``, to add the threshold-linear fit as a dashed line.
    """
    rates = np.asarray(rate_hz, dtype=float)
    if rates.ndim != 2 or len(rates) != 2:
        raise ValueError(f"rate_hz must be one unit's 2 laser states × frequencies, got shape {rates.shape}.")
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    off, on = scaled_curves(rates)
    slope, intercept, _ = major_axes(off, on)
    x = np.linspace(0, 1.05, 43)
    ax.plot(x, x, color=GUIDE, linewidth=0.8)
    ax.plot(off, on, "o", color=ON, markersize=3, mew=0)
    ax.plot(x, slope * x + intercept, color=ON, linewidth=1, label="major axis")
    if model is not None and np.isfinite(model).all():
        fitted = np.maximum(model[0] * x + model[1] / np.max(smooth(rates[0])), 0)
        ax.plot(x, fitted, "--", color=SERIES[0], linewidth=1, label="model")
        ax.legend(fontsize="small", frameon=False, handlelength=1.4, loc="upper left")
    top = 1.05 * np.fmax.reduce(on, initial=1)
    ax.set(
        xlim=(0, 1.05), ylim=(-0.03 * top, top), xlabel="Laser off / off peak", ylabel="Laser on / off peak"
    )
    return ax


def plot_gain_population(
    ax: Axes, slope: ArrayLike, intercept: ArrayLike, *, groups: ArrayLike | None = None
) -> Axes:
    """Scatter units' major-axis intercepts against their slopes.

    Parameters
    ----------
    ax
        The axis to draw on.
    slope, intercept
        One value a unit.
    groups
        Each unit's group, such as its cell type.
    """
    ax.axvline(1, color=GUIDE, linewidth=0.8)
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    scatter_groups(ax, slope, intercept, groups)
    ax.set(xlabel="Slope", ylabel="Intercept (share of laser-off peak)")
    return ax


def plot_gain_classes(ax: Axes, gain_class: ArrayLike, *, groups: ArrayLike | None = None) -> Axes:
    """Draw the number of units in each gain class.

    Parameters
    ----------
    ax
        The axis to draw on.
    gain_class
        One label a unit. Empty ones are left out.
    groups
        Each unit's group, such as its cell type. Groups are stacked.
    """
    units = pd.DataFrame({"label": np.asarray(gain_class, dtype=object)})
    units["group"] = "units" if groups is None else np.asarray(groups, dtype=str)
    names, left = [name.replace("_", " ") for name in GAIN_CLASSES], np.zeros(len(GAIN_CLASSES))
    for position, (group, members) in enumerate(units.dropna().groupby("group")):
        n = members["label"].value_counts().reindex(GAIN_CLASSES, fill_value=0).to_numpy()
        ax.barh(names, n, left=left, color=group_style(group, position)[0], label=group.replace("_", " "))
        left += n
    if groups is not None and left.any():
        ax.legend(fontsize="small", framealpha=0.6)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Units", ylim=(len(names) - 0.4, -0.6))
    return ax
