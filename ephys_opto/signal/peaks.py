"""Finds spikes as peaks that no larger one on a neighbouring channel accompanies."""

import numpy as np

from ephys_opto.arrays import Bools, Ints

#: In a burst of noise on every channel, each peak has thousands of rivals, which must fit in memory.
_PEAKS_AT_ONCE = 500


def exclusive_peaks(
    traces: np.ndarray, sign: str, thresholds: np.ndarray, sweep: int, neighbours: Bools
) -> tuple[Ints, Ints]:
    """Rows and channels of the peaks that no larger one accompanies within `sweep` rows on a neighbour."""
    inner = traces[1:-1]
    beyond = inner <= -thresholds if sign == "neg" else (inner if sign == "pos" else abs(inner)) >= thresholds
    row, channel = np.divmod(np.flatnonzero(beyond), traces.shape[1])
    row += 1
    before, at, after = (np.sign(traces[row, channel]) * traces[row + lag, channel] for lag in (-1, 0, 1))
    peak = (at > before) & (at >= after)
    row, channel, size = row[peak], channel[peak], at[peak] / thresholds[channel[peak]]
    kept = (row > sweep) & (row < len(traces) - sweep - 1) & largest(row, channel, size, sweep, neighbours)
    return row[kept], channel[kept]


def largest(row: Ints, channel: Ints, size: np.ndarray, sweep: int, neighbours: Bools) -> Bools:
    """Which peaks, in order of row, beat all on neighbouring channels within `sweep`. The earlier wins a tie."""
    kept, stops = np.ones(len(row), dtype=bool), np.searchsorted(row, row + sweep, "right")
    for start in range(0, len(row), _PEAKS_AT_ONCE):
        some = np.arange(start, min(start + _PEAKS_AT_ONCE, len(row)))
        which, second = pairs_within(some + 1, stops[some])
        near = neighbours[channel[some[which]], channel[second]]
        first, second = some[which[near]], second[near]
        kept[first[size[second] > size[first]]] = False
        tie = (size[first] == size[second]) & (row[first] < row[second])
        kept[second[(size[first] > size[second]) | tie]] = False
    return kept


def pairs_within(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every (i, j) with ``starts[i] <= j < stops[i]``."""
    n = stops - starts
    return np.repeat(np.arange(len(n)), n), np.arange(n.sum()) + np.repeat(starts - (np.cumsum(n) - n), n)
