"""Figures of a study, in which every animal can be seen."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ephys_opto.plots.style import GUIDE, OFF, group_style, plain

__all__ = ["plot_by_animal"]

_CLASS_COLORS = {
    "divisive": "#0072B2",
    "subtractive": "#56B4E9",
    "mixed": "#00446B",
    "multiplicative": "#D55E00",
    "additive": "#E69F00",
    "mixed_enhancing": "#8A3B00",
    "opposing": "#CC79A7",
    "none": "#999999",
    "unclassified": "#DDDDDD",
}


def plot_by_animal(ax: Axes, units: pd.DataFrame, measure: str, *, label: str | None = None) -> Axes:
    """Each animal's units as dots and their mean as a bar, coloured by group.

    Parameters
    ----------
    ax
        The axis to draw on.
    units
        One row a unit, with ``subject``, `measure` and perhaps ``group``.
    measure
        A column that is zero if the laser does nothing.
    label
        The measure with its unit; by default the column's name.
    """
    units = units.assign(group=units.get("group", "")).fillna({"group": ""})
    groups = sorted(units["group"].unique())
    names, labelled = [], {""}
    for position, ((group, subject), own) in enumerate(units.groupby(["group", "subject"])):
        values = own[measure].dropna().to_numpy(dtype=float)
        color, marker = group_style("", groups.index(group))
        spread = 0.5 * (np.arange(len(values)) * 0.618 + 0.5) % 0.5 - 0.25
        legend = None if group in labelled else plain(group)
        ax.plot(position + spread, values, marker, color=color, markersize=3, alpha=0.6, mew=0, label=legend)
        if len(values):
            ax.plot([position - 0.38, position + 0.38], [values.mean()] * 2, color=OFF, linewidth=1.8)
        names.append(subject)
        labelled.add(group)
    ax.axhline(0, color=GUIDE, linewidth=0.8, zorder=0)
    _name_animals(ax, names)
    ax.set_ylabel(label or measure)
    if len(groups) > 1:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, fontsize="small", markerscale=1.8)
    return ax


def plot_gain_classes(ax: Axes, units: pd.DataFrame) -> Axes:
    """Each animal's share of units in each ``gain_class``, as stacked bars."""
    shares = pd.crosstab([units["group"], units["subject"]], units["gain_class"], normalize="index")
    bottom = np.zeros(len(shares))
    for name in (name for name in _CLASS_COLORS if name in shares):
        height = shares[name].to_numpy()
        ax.bar(
            range(len(shares)), height, bottom=bottom, color=_CLASS_COLORS[name], label=name.replace("_", " ")
        )
        bottom += height
    _name_animals(ax, list(shares.index.get_level_values("subject")))
    ax.set(ylabel="Share of units", ylim=(0, 1))
    ax.legend(loc="lower left", bbox_to_anchor=(-0.15, 1), ncols=3, fontsize="small", columnspacing=1)
    return ax


def _name_animals(ax: Axes, names: list[str]) -> None:
    size = min(8, 190 / max(len(names), 1))
    ax.set_xticks(range(len(names)), [plain(name) for name in names], rotation=90, fontsize=size)
    ax.set(xlabel="Animal", xlim=(-0.6, len(names) - 0.4))
