"""Hands clusters of overlapping spikes back to the units that fired them.

When two busy or light-driven units often fire together, a sorter can take their sum for a third neuron. The
lag between the two differs from spike to spike, so two larger units' waveforms, each shifted freely, fit
those spikes better than the cluster's own does. For a real neuron they fit far worse, or at best as well;
and if it only fires together with those two, its own waveform is left over once theirs are taken out.
"""

import numpy as np

from ephys_opto.arrays import Bools, Ints
from ephys_opto.progress import track
from ephys_opto.signal.artifacts.fit import spread
from ephys_opto.signal.artifacts.model import to_rows
from ephys_opto.signal.sorting.templates import Reader
from ephys_opto.signal.traces import Traces, noise_sd

_WINDOW_MS, _SHIFT_MS = (-1.0, 2.0), 1.8
_REFRACTORY_MS = 1.0
#: A unit can be part of a cluster that has at most a third of its spikes.
_SIZE_RATIO = 3
#: A cluster is overlaps if pairs leave under this share of its own waveform's error in most of its spikes.
#: Most of either error is noise, which keeps the share near 1.
_BETTER = 0.98
#: Nor may the pairs leave this many noise SDs behind, within this many ms of the spike.
_LEFT_SD, _PEAK_MS = 3.0, 0.2
_MAX_AT_ONCE, _MAX_TESTED, _MAX_PARENTS, _MAX_CHANNELS = 200, 40, 6, 8


def resolve_collisions(units: list[Ints], templates: Traces, read: Reader, rate_hz: float) -> list[Ints]:
    """The spike rows of one group's units, without the clusters that are overlaps of two others."""
    sizes = np.array([len(rows) for rows in units])
    if not len(units) or sizes.max() < _SIZE_RATIO * sizes.min():
        return units
    lags, reach = np.arange(*(to_rows(ms, rate_hz) for ms in _WINDOW_MS)), to_rows(_SHIFT_MS, rate_hz)
    wide, dead = np.arange(lags[0] - reach, lags[-1] + reach + 1), to_rows(_REFRACTORY_MS, rate_hz)
    peak = np.abs(lags) <= to_rows(_PEAK_MS, rate_hz)
    templates = templates[:, templates.shape[1] // 2 + wide]
    # A cluster's parents lie where it does. Larger units nearby must not crowd them out.
    footprint = np.linalg.norm(templates, axis=1)
    footprint /= np.linalg.norm(footprint, axis=1, keepdims=True) + 1e-9
    units, kept = list(units), np.ones(len(units), dtype=bool)
    for unit in track(np.argsort(-sizes, kind="stable"), "Checking for overlaps"):
        channels = np.argsort(-footprint[unit])[:_MAX_CHANNELS]
        parents = np.flatnonzero(kept & (sizes >= _SIZE_RATIO * sizes[unit]))
        parents = parents[np.argsort(-footprint[parents] @ footprint[unit])[:_MAX_PARENTS]]
        if not len(parents):
            continue
        fit = _PairFit(templates[unit][:, channels], templates[parents][:, :, channels], reach, dead)
        if not fit.explains(read(spread(units[unit], _MAX_TESTED), lags, channels), peak):
            continue
        kept[unit] = False
        for rows in np.array_split(units[unit], -(-sizes[unit] // _MAX_AT_ONCE)):
            error, parent, shift = fit(read(rows, lags, channels))
            for index, other in enumerate(parents):
                new = np.unique((rows[:, None] + shift)[(parent == index) & (error < 1)[:, None]])
                units[other] = np.union1d(units[other], new[_apart(new, units[other], dead)])
    return [rows for rows, keep in zip(units, kept, strict=True) if keep]


def _apart(new: Ints, known: Ints, dead: int) -> Bools:
    """Which new spikes the unit does not have already."""
    alone = np.searchsorted(known, new - dead) == np.searchsorted(known, new + dead)
    return alone & np.append(True, np.diff(new) >= dead)[: len(new)]


class _PairFit:
    """Fits spikes with two of the parents' waveforms, at their own size and at any shift."""

    def __init__(self, own: Traces, parents: Traces, reach: int, dead: int) -> None:
        shifts, length = np.arange(-reach, reach + 1), len(own) - 2 * reach

        def shifted(template: Traces) -> Traces:
            return np.stack([template[reach - shift :][:length].ravel() for shift in shifts])

        self._own = shifted(own)[np.abs(shifts) <= 2]
        self._atoms = np.concatenate([shifted(parent) for parent in parents])
        self._parent, self._shift = (
            np.repeat(np.arange(len(parents)), len(shifts)),
            np.tile(shifts, len(parents)),
        )
        gram = self._atoms @ self._atoms.T
        self._energy = gram.diagonal().copy()
        self._cost = 2 * gram + np.add.outer(self._energy, self._energy)
        same = np.equal.outer(self._parent, self._parent)
        self._cost[same & (np.abs(np.subtract.outer(self._shift, self._shift)) < dead)] = np.inf

    def explains(self, spikes: Traces, peak: Bools) -> bool:
        """Whether pairs fit the spikes better than their own waveform, and leave no spike at the `peak` lags."""
        error, best = self._best(spikes)
        if np.median(error) >= _BETTER:
            return False
        left = np.stack([self._peeled(*fitted) for fitted in zip(spikes, best, strict=True)])
        repeating = np.median(left, axis=0)
        noise = noise_sd((left - repeating).reshape(-1, left.shape[2]))
        return bool((np.abs(repeating[peak]) < _LEFT_SD * noise).all())

    def _peeled(self, spike: Traces, pair: Ints) -> Traces:
        """A spike without its pair, and without any further spikes of the parents, as in a burst."""
        left, free = spike.ravel() - self._atoms[pair].sum(axis=0), np.isfinite(self._cost[pair]).all(axis=0)
        while (gain := np.where(free, 2 * self._atoms @ left - self._energy, 0)).max() > 0:
            left, free = left - self._atoms[gain.argmax()], free & np.isfinite(self._cost[gain.argmax()])
        return left.reshape(spike.shape)

    def __call__(self, spikes: Traces) -> tuple[np.ndarray, Ints, Ints]:
        """By spike: the best pair's error over that of the own waveform, and its two parents and shifts."""
        error, best = self._best(spikes)
        return error, self._parent[best], self._shift[best]

    def _best(self, spikes: Traces) -> tuple[np.ndarray, Ints]:
        flat = spikes.reshape(len(spikes), -1)
        total = (flat**2).sum(axis=1)
        own = total - ((flat @ self._own.T) ** 2 / ((self._own**2).sum(axis=1) + 1e-9)).max(axis=1)
        best, error = np.empty((len(flat), 2), dtype=np.int64), np.empty(len(flat))
        for spike, overlap in enumerate(2 * flat @ self._atoms.T):
            cost = self._cost - np.add.outer(overlap, overlap)
            best[spike] = divmod(int(cost.argmin()), len(cost))
            error[spike] = total[spike] + cost[tuple(best[spike])]
        return error / np.maximum(own, 1e-9), best
