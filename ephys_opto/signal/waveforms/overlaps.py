"""Takes the spikes of other units out of mean waveforms.

Light makes neighbouring cells fire within a fraction of a millisecond of each other. One unit's evoked mean
then holds the other's spike too, and would no longer match its own spontaneous waveform.
"""

import numpy as np

from ephys_opto.arrays import Floats, Ints
from ephys_opto.signal.peaks import pairs_within

#: A unit is taken out of a mean if it has this many more spikes near each averaged one than in the reference.
_MIN_EXCESS = 0.1
#: A mean of fewer spikes is too noisy to subtract.
_MIN_SPIKES = 5


def remove_overlaps(means: np.ndarray, averaged: list[list[Ints]], spikes: list[Ints]) -> None:
    """Correct selections × units × samples × channels in place. The last selection is the reference.

    `averaged` has the rows behind each mean, and `spikes` all rows of each unit. Only overlaps beyond those
    of the reference are removed, so a cell that was sorted twice does not cancel itself.
    """
    from scipy.linalg import toeplitz

    length, neighbours = means.shape[2], _Neighbours(spikes, means.shape[2] - 1)
    known = np.array([len(rows) >= _MIN_SPIKES for rows in averaged[-1]])
    # A unit with no reference goes first, so that its corrected mean can stand in for one.
    for unit in np.argsort(known, kind="stable"):
        usual = neighbours(averaged[-1][unit]) if known[unit] else 0
        for mean, selection in zip(means[:-1, unit], averaged[:-1], strict=True):
            excess = neighbours(selection[unit]) - usual
            excess[unit] = 0
            for other in np.flatnonzero(excess.sum(axis=1) >= _MIN_EXCESS):
                if known[other] or (known[unit] and len(averaged[0][other]) >= _MIN_SPIKES):
                    spread = toeplitz(excess[other, length - 1 :], excess[other, length - 1 :: -1])
                    mean -= spread @ means[-1 if known[other] else 0, other]


class _Neighbours:
    """Counts each unit's spikes around given rows."""

    def __init__(self, spikes: list[Ints], reach: int) -> None:
        rows = np.concatenate(spikes)
        order = np.argsort(rows, kind="stable")
        self._rows, self._unit = rows[order], np.repeat(np.arange(len(spikes)), list(map(len, spikes)))[order]
        self._reach, self._shape = reach, (len(spikes), 2 * reach + 1)

    def __call__(self, rows: Ints) -> Floats:
        """Units × lags from -reach to reach: the mean number of spikes."""
        given, near = pairs_within(
            np.searchsorted(self._rows, rows - self._reach),
            np.searchsorted(self._rows, rows + self._reach, "right"),
        )
        counts = np.zeros(self._shape)
        np.add.at(counts, (self._unit[near], self._rows[near] - rows[given] + self._reach), 1.0)
        return counts / max(len(rows), 1)
