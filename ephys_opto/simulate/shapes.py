"""The waveforms of simulated spikes and light artifacts."""

from collections.abc import Callable

import numpy as np

from ephys_opto.arrays import Floats

#: A simulated spike is over within this time, before and after its trough.
SPIKE_SPAN_MS = (1.0, 3.0)


def spike_shape(time_ms: Floats, narrow: bool, stretch: float = 1.0) -> Floats:
    """A trough of depth 1 at time 0, and a peak 0.25 ms (narrow) or 0.7 ms later, times `stretch`."""
    trough_sd, delay, rise_sd, fall_sd, height = (
        (0.055, 0.25, 0.07, 0.1, 0.9) if narrow else (0.12, 0.7, 0.25, 0.45, 0.35)
    )
    t = time_ms / stretch
    peak = height * _bump(t - delay, np.where(t < delay, rise_sd, fall_sd))
    return peak - _bump(t, trough_sd)


def _bump(t: Floats, sd: Floats | float) -> Floats:
    return np.exp(-0.5 * (t / sd) ** 2)


def _rise(t: Floats) -> Floats:
    """The amplifier's response to a step."""
    return 1 - np.exp(-((t / 0.06) ** 2))


#: By name: the response to light onset against time (ms, from 0), the response to its offset as a
#: multiple of that, and the time (ms) by which it is over.
ARTIFACT_SHAPES: dict[str, tuple[Callable[[Floats], Floats], float, float]] = {
    "decay": (lambda t: -_rise(t) * np.exp(-t / 0.8), -1.0, 10),
    "biphasic": (lambda t: -_rise(t) * (1.5 * np.exp(-t / 0.3) - 0.5 * np.exp(-t / 1.5)), -0.7, 15),
    "ringing": (lambda t: -np.sin(2 * np.pi * 1.2 * t) * np.exp(-t / 1.2), -1.0, 12),
    "step": (lambda t: -_rise(t) * np.exp(-t / 10), -1.0, 90),
    "spike": (lambda t: _rise(t) * spike_shape(t - 0.4, narrow=False), 0.8, 4),
}
