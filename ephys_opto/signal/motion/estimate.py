"""How the tissue moved along one shank, from the positions of its spikes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ephys_opto.arrays import Bools, Floats, Ints
from ephys_opto.signal.artifacts.fit import spread

#: Less motion than this, µm, splits no cell, and correcting it would only blur the signal.
MATTERS_UM = 6.0
#: Firing takes this long to settle after light, s.
AFTER_LIGHT_S = 0.05
#: A time step holds this many spikes for each stretch of the shank, and lasts at least this long.
_STEP_SPIKES, _STEP_S = 100, 2.0
_MIN_STEPS, _MAX_STEPS = 5, 600
#: Shanks of this length are followed in stretches of the next, since tissue does not move as one block.
_LONG_UM, _STRETCH_UM = 1200, 400
#: Spikes are counted in bins of this depth and in this many of size, and shifted by up to this many bins.
_BIN_UM, _SIZE_BINS, _MAX_SHIFT_BINS = 4.0, 10, 25
#: True motion of 10 µm blurs the spikes' histogram by 0.2 nats or more, and cells that come and go seldom by 0.1.
_SHARPER, _LOG_SIZE_BIN = 0.12, 0.2
_MAX_SHOWN = 20_000


@dataclass(frozen=True)
class Motion:
    """One shank's motion. Without time steps, it had too few spikes to tell."""

    #: Positions in the recording of the shank's good channels.
    channels: Ints
    time_s: Floats
    #: The middle of each stretch of the shank.
    depth_um: Floats
    #: Times × stretches: how much deeper than usual the cells lay.
    shift_um: Floats
    #: Whether separate cells show the same motion, as they do not if one cell just took over from another.
    confirmed: bool
    #: Whether the signal is corrected for it.
    corrected: bool
    #: Some of the spikes that it rests on, as ``positions.SPIKE`` records.
    spikes: np.ndarray

    @property
    def range_um(self) -> float:
        """From the highest position to the deepest, in the stretch that moved most."""
        return float(np.ptp(self.shift_um, axis=0).max()) if len(self.time_s) else np.nan

    def at(self, time_s: float, depth_um: Floats) -> Floats:
        """The shift at one moment, at each depth."""
        now = [np.interp(time_s, self.time_s, stretch) for stretch in self.shift_um.T]
        return np.interp(depth_um, self.depth_um, now)


def to_arrays(motions: Sequence[Motion]) -> dict[str, np.ndarray]:
    return {"motion_shanks": np.array(len(motions))} | {
        f"motion{shank}_{field.name}": np.asarray(getattr(motion, field.name))
        for shank, motion in enumerate(motions)
        for field in fields(Motion)
    }


def from_arrays(arrays: Mapping[str, Any]) -> list[Motion]:
    return [
        Motion(**{field.name: arrays[f"motion{shank}_{field.name}"][()] for field in fields(Motion)})
        for shank in range(int(arrays.get("motion_shanks", 0)))
    ]


def in_the_dark(time_s: Floats, light_s: Floats) -> Bools:
    """Which times fall neither in nor just after the light, n × (onset, offset)."""
    onset, end = np.sort(light_s[:, 0]), np.sort(light_s[:, 1]) + AFTER_LIGHT_S
    return np.searchsorted(onset, time_s) <= np.searchsorted(end, time_s)


def estimate(spikes: np.ndarray, channels: Ints, depth_um: Floats, light_s: Floats) -> Motion:
    """The motion that spikes (``positions.SPIKE``, in order of time) show on contacts at `depth_um`.

    Light changes which cells fire, so spikes within `light_s` are left out.
    """
    from scipy.ndimage import median_filter

    spikes = spikes[in_the_dark(spikes["time_s"], light_s)]
    shown, rigid = spikes[spread(np.arange(len(spikes)), _MAX_SHOWN)], bool(np.ptp(depth_um) < _LONG_UM)
    unknown = Motion(channels, np.empty(0), np.empty(0), np.empty((0, 0)), False, False, shown)
    if len(spikes) < _MIN_STEPS * _STEP_SPIKES:
        return unknown
    stretches = 1 if rigid else max(np.ptp(np.quantile(spikes["depth_um"], [0.02, 0.98])) / _STRETCH_UM, 1)
    n_steps = int(min(len(spikes) / stretches / _STEP_SPIKES, np.ptp(spikes["time_s"]) / _STEP_S, _MAX_STEPS))
    if n_steps < _MIN_STEPS:
        return unknown

    # Steps of equal spike counts: none is empty, however long the light or a silence lasts.
    steps = np.array_split(spikes, n_steps)
    middles, shift = _register(steps, depth_um, rigid)
    if not rigid:
        # Stretches are matched to a mean that their own motion blurs, so a second pass finds more of it.
        shift += _register(list(map(partial(_moved_back, middles), steps, shift)), depth_um, rigid)[1]
        # A stretch outside the brain has nothing to follow.
        counts = [(np.abs(spikes["depth_um"] - middle) < _STRETCH_UM / 2).sum() for middle in middles]
        kept = np.array(counts) >= min(n_steps * _STEP_SPIKES / 4, max(counts))
        middles, shift = middles[kept], shift[:, kept]
    shift = median_filter(shift - np.median(shift, axis=0), (3, 1), mode="nearest")
    time_s = np.array([np.median(step["time_s"]) for step in steps])
    motion = replace(unknown, time_s=time_s, depth_um=middles, shift_um=shift)
    return replace(motion, confirmed=_shared(steps, motion))


def _moved_back(middles_um: Floats, spikes: np.ndarray, shift_um: Floats) -> np.ndarray:
    moved = spikes.copy()
    moved["depth_um"] -= np.interp(spikes["depth_um"], middles_um, shift_um)
    return moved


def _shared(steps: list[np.ndarray], motion: Motion) -> bool:
    """Whether, where the shank moved, taking the motion out sharpens the upper cells' bands and the lower ones' too."""
    spikes = np.concatenate(steps)
    shifts = [motion.at(time_s, step["depth_um"]) for step, time_s in zip(steps, motion.time_s, strict=True)]
    usual_um = spikes["depth_um"] - np.concatenate(shifts)
    moved = np.interp(usual_um, motion.depth_um, np.ptp(motion.shift_um, axis=0)) >= MATTERS_UM
    if not moved.any():
        return False
    upper = usual_um < np.median(usual_um[moved])
    return all(
        _blur(spikes["depth_um"][half], spikes["size_uv"][half])
        - _blur(usual_um[half], spikes["size_uv"][half])
        >= _SHARPER
        for half in (moved & upper, moved & ~upper)
    )


def _blur(depth_um: Floats, size_uv: Floats) -> float:
    """The entropy, in nats, of spikes' histogram of depth and size."""
    bins = pd.DataFrame({"depth": depth_um // _BIN_UM, "size": np.log(size_uv) // _LOG_SIZE_BIN})
    share = bins.value_counts(normalize=True).to_numpy()
    return float(-(share * np.log(share)).sum())


def _register(steps: list[np.ndarray], depth_um: Floats, rigid: bool) -> tuple[Floats, Floats]:
    """Each stretch's middle, and the shifts that align the steps' histograms of depth and size."""
    from spikeinterface.core import NumpyRecording
    from spikeinterface.sortingcomponents.motion import estimate_motion

    # spikeinterface takes steps of equal length from a recording, so here each step lasts a second.
    clock = NumpyRecording(np.zeros((2 * len(steps), 2), dtype=np.float32), 2.0)
    clock.set_dummy_probe_from_locations(np.array([[0, depth_um.min()], [0, depth_um.max()]]))
    spikes = np.concatenate(steps)
    sample = np.repeat(2 * np.arange(len(steps)) + 1, [len(step) for step in steps])
    size = np.clip(spikes["size_uv"], *np.quantile(spikes["size_uv"], [0.001, 0.999]))
    motion = estimate_motion(
        clock,
        np.rec.fromarrays([sample, size], dtype=[("sample_index", "i8"), ("amplitude", "f8")]),
        np.rec.fromarrays([spikes["depth_um"]], dtype=[("y", "f8")]),
        method="iterative_template",
        rigid=rigid,
        win_step_um=_STRETCH_UM,
        win_scale_um=_STRETCH_UM / 2,
        win_margin_um=0,
        bin_s=1.0,
        bin_um=_BIN_UM,
        hist_margin_um=_BIN_UM * _MAX_SHIFT_BINS / 2,
        num_amp_bins=_SIZE_BINS,
        num_shifts_global=_MAX_SHIFT_BINS,
        num_iterations=6,
    )
    return motion.spatial_bins_um, motion.displacement[0]
