"""Time stepping and input shapes that the models share. All times are in ms."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ephys_opto.arrays import Floats

#: No model's state comes near this unless it is running away.
_RUNAWAY = 1e6


def require_positive(**parameters: float) -> None:
    """Refuse a parameter that is not a finite number above zero."""
    for name, value in parameters.items():
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be positive and finite, got {value}.")


def require_finite(**parameters: ArrayLike) -> None:
    """Refuse a parameter that is empty, infinite or NaN."""
    for name, value in parameters.items():
        if not np.size(value) or not np.isfinite(value).all():
            raise ValueError(f"{name} must hold finite numbers, got {value!r}.")


def clock(start_ms: float, stop_ms: float, dt_ms: float) -> Floats:
    """Times from `start_ms` to just before `stop_ms`, one of them exactly 0."""
    require_positive(dt_ms=dt_ms)
    return np.round(np.arange(round(start_ms / dt_ms), round(stop_ms / dt_ms)) * dt_ms, 9)


def pulse(time_ms: Floats, start_ms: float, stop_ms: float) -> Floats:
    """1 from `start_ms` to just before `stop_ms`, else 0."""
    return ((time_ms >= start_ms) & (time_ms < stop_ms)).astype(float)


def decaying_pulse(time_ms: Floats, duration_ms: float, decay_ms: float) -> Floats:
    """A step to 1 at time 0 that decays exponentially, and is cut off after `duration_ms`."""
    return pulse(time_ms, 0, duration_ms) * np.exp(-np.maximum(time_ms, 0) / decay_ms)


def ramp(x: Floats, limits: tuple[float, float]) -> Floats:
    """0 below the first limit, 1 above the second, and linear between."""
    low, high = limits
    if not low < high:
        raise ValueError(f"A transfer function's limits must rise, got {limits}.")
    return np.clip((x - low) / (high - low), 0, 1)


def window_mean(values: Floats, time_ms: Floats, start_ms: float, stop_ms: float) -> Floats:
    """The mean over a window of time, which is the last axis."""
    return values[..., (time_ms >= start_ms) & (time_ms < stop_ms)].mean(axis=-1)


def integrate(step: Callable[[int, Floats], Floats], state: Floats, n_steps: int) -> Floats:
    """Apply ``state = step(index, state)`` and return the states, with time as the last axis.

    The first axis of `state` holds the variables of one circuit, and the others hold independent circuits.
    A circuit that runs away is NaN throughout.
    """
    states = np.empty((n_steps, *state.shape))
    with np.errstate(over="ignore", invalid="ignore"):
        for index in range(n_steps):
            states[index] = state
            state = step(index, state)
    bounded = (states.max(axis=(0, 1)) < _RUNAWAY) & (states.min(axis=(0, 1)) > -_RUNAWAY)
    states[:, :, ~bounded] = np.nan
    return np.moveaxis(states, 0, -1)


def integrate_rates(
    target: Callable[[int, Floats], Floats],
    shape: tuple[int, ...],
    n_steps: int,
    *,
    tau_ms: float,
    dt_ms: float,
) -> Floats:
    """Forward Euler on τ·dr/dt = target(index, r) − r, laid out as in `integrate`.

    The rates first settle from zero for 20 τ, under the inputs of the first step.
    """
    require_positive(tau_ms=tau_ms)
    if dt_ms > tau_ms / 5:
        raise ValueError(f"dt_ms must be at most a fifth of tau_ms, got {dt_ms} and {tau_ms}.")

    def step(index: int, rates: Floats) -> Floats:
        return rates + dt_ms / tau_ms * (target(index, rates) - rates)

    settled = integrate(lambda _, rates: step(0, rates), np.zeros(shape), round(20 * tau_ms / dt_ms))
    return integrate(step, settled[..., -1].copy(), n_steps)


def every(interval_ms: float, dt_ms: float) -> slice:
    """Thins the time axis to about one sample an interval, for tables."""
    return slice(None, None, max(round(interval_ms / dt_ms), 1))
