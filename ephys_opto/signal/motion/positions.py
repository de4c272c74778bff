"""The depth and size of each large spike, before any sorting."""

import numpy as np

from ephys_opto.arrays import Floats
from ephys_opto.signal.artifacts.model import to_rows
from ephys_opto.signal.peaks import exclusive_peaks
from ephys_opto.signal.traces import Traces

SPIKE = np.dtype([("time_s", "f8"), ("depth_um", "f4"), ("size_uv", "f4")])
#: Motion can be followed on a shank with this many contacts and this length, whose rows are this close.
MIN_CONTACTS, MIN_LENGTH_UM, MAX_ROW_UM = 12, 150, 30
#: A spike passes this many noise SDs, and is the largest within this time and distance.
_THRESHOLD_SD, _SWEEP_MS, _SWEEP_UM = 6, 0.8, 100
#: Its position is the centre of mass of its waveform in this window and radius.
_WINDOW_MS, _RADIUS_UM = (-0.2, 0.6), 75
#: This share of the largest channel is taken off each. The centre then moves smoothly between contacts.
_FLOOR = 0.2


def is_dense(depth_um: Floats) -> bool:
    """Whether contacts at these depths show a cell as it passes from one to the next."""
    if len(depth_um) < MIN_CONTACTS or not np.ptp(depth_um) >= MIN_LENGTH_UM:
        return False
    return bool(np.median(np.diff(np.unique(depth_um.round()))) <= MAX_ROW_UM)


def pitch_um(locations_um: Floats) -> float:
    """The usual distance from a contact to the nearest other."""
    distance = np.sort(np.linalg.norm(locations_um[:, None] - locations_um, axis=2), axis=1)
    return float(np.median(distance[:, min(1, len(distance) - 1)]))


class Locator:
    """Finds the spikes in pieces of one shank's filtered signal. `places_um` is contacts × (across, depth)."""

    def __init__(self, places_um: Floats, noise_uv: Floats, rate_hz: float) -> None:
        distance = np.linalg.norm(places_um[:, None] - places_um, axis=2)
        self._neighbours, self._rate_hz = distance <= _SWEEP_UM, rate_hz
        self._thresholds = (_THRESHOLD_SD * noise_uv).astype(np.float32)
        #: By channel, its nearest ones, starting with itself.
        self._nearest = distance.argsort(axis=1, kind="stable")[
            :, : (distance <= _RADIUS_UM).sum(axis=1).max()
        ]
        self._within = np.take_along_axis(distance, self._nearest, axis=1) <= _RADIUS_UM
        self._depth_um = places_um[self._nearest, 1]

    def __call__(self, traces: Traces, first_row: int) -> np.ndarray:
        """The piece's spikes, as `SPIKE` records."""
        sweep = to_rows(_SWEEP_MS, self._rate_hz)
        row, channel = exclusive_peaks(traces, "neg", self._thresholds, sweep, self._neighbours)
        lags = np.arange(*(to_rows(ms, self._rate_hz) for ms in _WINDOW_MS))
        waves = traces[(row[:, None] + lags)[:, :, None], self._nearest[channel][:, None]]
        # Each channel's share of the largest one's waveform: unlike a peak, noise does not inflate it.
        share = np.einsum("st,stc->sc", waves[:, :, 0], waves) * self._within[channel]
        share /= share[:, :1]
        weight = np.maximum(share - _FLOOR, 0)
        spikes = np.empty(len(row), SPIKE)
        spikes["time_s"] = (first_row + row) / self._rate_hz
        spikes["depth_um"] = (weight * self._depth_um[channel]).sum(axis=1) / weight.sum(axis=1)
        spikes["size_uv"] = -traces[row, channel] * np.linalg.norm(share, axis=1)
        return spikes
