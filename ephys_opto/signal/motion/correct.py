"""Interpolates a shank's signal to where its contacts would be if they had moved with the tissue."""

from functools import lru_cache

import numpy as np

from ephys_opto.arrays import Floats, Ints
from ephys_opto.signal.motion.estimate import Motion
from ephys_opto.signal.motion.positions import MAX_ROW_UM, pitch_um
from ephys_opto.signal.traces import Traces, mix

#: The shift is held for this long, s, and rounded to whole µm.
_STEP_S = 1.0
#: Kriging with a Gaussian this many contacts wide, up to this many µm, and with this share of noise. It smooths
#: alike on a contact and between two. spikeinterface's presets (20 µm, no noise) do not, and on a staggered probe
#: the difference is sorted as units.
_SIGMA_PITCHES, _MAX_SIGMA_UM, _NUGGET = 2, 40.0, 0.03
#: Smaller weights are dropped, so that each channel draws only on its neighbours.
_MIN_WEIGHT = 1e-3
#: Kriging still works this far beyond the last contact, µm. A channel follows its tissue no further.
_BEYOND_UM = 5.0
#: It bridges this distance between good contacts, µm. The sides of a wider gap count as ends.
_MAX_GAP_UM = 2 * MAX_ROW_UM


def past_the_ends(motion: Motion, depth_um: Floats) -> Ints:
    """The shank's channels whose tissue ever left its good contacts. `depth_um` is by channel of the recording.

    Nothing was recorded there then. Sorted, such a channel would fade in and out, which splits the cells near it
    and turns its noise into units. It is still where their mean waveforms are largest.
    """
    own_um = depth_um[motion.channels]
    moved_um = own_um + np.array([motion.at(time_s, own_um) for time_s in motion.time_s])
    return motion.channels[(_within_reach(moved_um, own_um) != moved_um).any(axis=0)]


def _within_reach(wanted_um: Floats, contacts_um: Floats) -> Floats:
    """The nearest depths at which contacts at these depths tell the signal."""
    rows_um = np.sort(contacts_um)
    runs = np.split(rows_um, np.flatnonzero(np.diff(rows_um) > _MAX_GAP_UM) + 1)
    options = np.array([wanted_um.clip(run[0] - _BEYOND_UM, run[-1] + _BEYOND_UM) for run in runs])
    return np.take_along_axis(options, np.abs(options - wanted_um).argmin(axis=0)[None], axis=0)[0]


def can_correct(motion: Motion, depth_um: Floats) -> bool:
    """Whether at least half of the shank's tissue stayed on the probe."""
    return 2 * len(past_the_ends(motion, depth_um)) <= len(motion.channels)


class Correction:
    """Corrects pieces of a signal for one shank's motion. `places_um` is all channels × (across, depth)."""

    def __init__(self, motion: Motion, places_um: Floats, rate_hz: float) -> None:
        self._motion, self._places_um, self._rate_hz = motion, places_um[motion.channels], rate_hz
        self._sigma_um = min(_SIGMA_PITCHES * pitch_um(self._places_um), _MAX_SIGMA_UM)
        among = self._covariance(self._places_um)
        self._inverse = np.linalg.inv(among + _NUGGET * np.eye(len(among)))
        self._weights = lru_cache(64)(self._interpolation)

    def apply(self, traces: Traces, first_row: int) -> None:
        """In place. The result does not depend on how the signal is cut up."""
        step, channels = round(_STEP_S * self._rate_hz), self._motion.channels
        for start in range(first_row // step * step, first_row + len(traces), step):
            shift_um = self._motion.at((start + step / 2) / self._rate_hz, self._places_um[:, 1])
            piece = traces[max(start - first_row, 0) : start + step - first_row]
            weights = self._weights(tuple(shift_um.round()))
            if len(channels) == traces.shape[1]:
                piece[:] = mix(piece, weights)
            else:
                piece[:, channels] = mix(piece.take(channels, axis=1), weights)

    def _interpolation(self, shift_um: tuple[float, ...]) -> Traces:
        moved_um = self._places_um + np.outer(shift_um, [0, 1])
        moved_um[:, 1] = _within_reach(moved_um[:, 1], self._places_um[:, 1])
        weights = self._inverse @ self._covariance(moved_um)
        weights /= weights.sum(axis=0)
        return np.where(np.abs(weights) < _MIN_WEIGHT, 0, weights).astype(np.float32)

    def _covariance(self, others_um: Floats) -> Floats:
        """Contacts × other places."""
        from scipy.spatial.distance import cdist

        return np.exp(-cdist(self._places_um, others_um, "sqeuclidean") / self._sigma_um**2)
