"""How the laser's change depends on the control response (Moore et al. 2018).

The paper selects on, and correlates with, the same noisy control response that it subtracts. That makes
a laser with no effect seem to lower the strongest responses, so each measure comes in an unbiased form too.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ephys_opto.arrays import Floats

__all__ = ["linearity"]

MIN_STIMULI = 5
BEST_SHARE = 0.25
SMOOTHING_OCT = 0.5


def linearity(off: ArrayLike, on: ArrayLike, sem_off: ArrayLike, sem_on: ArrayLike) -> pd.DataFrame:
    """Correlate the change, on − off, with the control response across stimuli.

    Parameters
    ----------
    off, on, sem_off, sem_on
        Mean responses and their standard errors: one for each stimulus, or units × stimuli.

    Returns
    -------
    DataFrame
        One row a unit. ``r_published`` is Pearson's r. ``r`` has the noise that `off` shares with the
        change taken out of the covariance, and ``p`` tests it against zero, two-sided. A change that is
        the same for all stimuli gives an ``r`` near zero.
    """
    x, y, sem_x, sem_y = (np.atleast_2d(np.asarray(v, dtype=float)) for v in (off, on, sem_off, sem_on))
    if not x.shape == y.shape == sem_x.shape == sem_y.shape or x.ndim != 2 or x.shape[1] < MIN_STIMULI:
        raise ValueError(f"Give four arrays of one shape, with at least {MIN_STIMULI} stimuli.")
    control, change = (v - v.mean(axis=1, keepdims=True) for v in (x, y - x))
    norm = np.sqrt((control**2).sum(axis=1) * (change**2).sum(axis=1))
    norm = np.where(norm > 1e-9, norm, np.nan)
    product = (control * change).sum(axis=1)
    corrected = product + (sem_x**2).sum(axis=1) * (1 - 1 / x.shape[1])
    variance = (control**2 * (sem_x**2 + sem_y**2) + sem_x**4).sum(axis=1)
    p = np.where(np.isfinite(norm), 2 * special.ndtr(-np.abs(corrected) / np.sqrt(variance + 1e-18)), np.nan)
    return pd.DataFrame({"r_published": product / norm, "r": np.clip(corrected / norm, -1, 1), "p": p})


def at_best_stimuli(selector: Floats, values: Floats) -> Floats:
    """The mean of `values` over each unit's top quarter of stimuli by `selector`; both units × stimuli."""
    best = np.argsort(-selector, axis=1, kind="stable")[:, : int(np.ceil(BEST_SHARE * selector.shape[1]))]
    return np.take_along_axis(values, best, axis=1).mean(axis=1)


def difference_curve(frequencies_hz: Floats, off: Floats, on: Floats) -> Floats:
    """On − off over the peak of the laser-on curve, averaged over half an octave; units × frequencies."""
    octaves = np.log2(frequencies_hz)
    near = np.abs(octaves[:, None] - octaves) <= SMOOTHING_OCT / 2 + 1e-3
    peak = on.max(axis=1, keepdims=True)
    return (on - off) @ (near / near.sum(axis=0)) / np.where(peak > 0, peak, np.nan)
