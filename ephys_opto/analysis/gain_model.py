"""Likelihood-ratio tests of on = max(gain · off + offset, 0), for many units at once.

Given a stimulus's spikes in both laser states together, the number that fell on laser-on trials is
binomial, with a probability set by the gain, the offset and the stimulus's true rate. Fitting each true
rate freely makes the tests overcall once stimuli have few spikes, so the true rates are integrated out,
under their distribution across the unit's stimuli. That distribution is estimated from the two states'
sums alone, and so knows nothing of the laser's effect.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, xlogy

from ephys_opto.analysis.tones import Moments
from ephys_opto.arrays import Floats
from ephys_opto.stats.search import golden_minimum

#: The distribution of a unit's rates is held on a grid, and found by expectation-maximisation. A few steps
#: give a smooth distribution. Many give a spiky one, which is too sure of the rates near the threshold.
_N_RATES = 24
_EM_STEPS = 12
#: Each stimulus's true rate is integrated over these distances from its estimate, in standard errors.
_NODES = np.linspace(-3.25, 3.25, 14)[:, None]
#: Gains are sought between 1/20 and 20.
_LOG_GAIN_LIMIT = 3.0
#: Units are fitted in batches whose largest array has about this many values.
_BATCH = 60_000


@dataclass(frozen=True)
class GainFit:
    """One value a unit. Each z is a signed root of a likelihood ratio: standard normal under its null."""

    gain: Floats
    #: In spikes a trial.
    offset: Floats
    #: Against no change in the total response.
    z_total: Floats
    #: Against a gain of 1, whatever the offset.
    z_gain: Floats
    #: Against an offset of 0, whatever the gain.
    z_offset: Floats
    #: Against all stimuli giving the same rate, in which case gain and offset are the same thing.
    p_flat: Floats


def dispersion(counts: Moments) -> Floats:
    """Variance over mean, units × stimuli: a straight line in the stimulus's mean count, and at least 1.

    Bursts raise it at all rates, and fluctuations in excitability raise it most at high rates.
    """
    mean = counts.total.sum(axis=1) / counts.n.sum(axis=0)
    freedom = np.maximum(counts.n - 1, 0)
    expected = (freedom * np.nan_to_num(counts.mean)).sum(axis=1)
    ratio = (freedom * np.nan_to_num(counts.variance)).sum(axis=1) / np.where(expected > 0, expected, 1)
    weight = np.minimum(expected, freedom.sum(axis=0)) + 1e-12
    weight /= weight.sum(axis=1, keepdims=True)
    centred = mean - np.vecdot(weight, mean)[:, None]
    slope = np.vecdot(weight, centred * ratio) / (np.vecdot(weight, centred**2) + 1e-12)
    return np.maximum(np.vecdot(weight, ratio)[:, None] + slope[:, None] * centred, 1)


def fit_gain(counts: Moments) -> GainFit:
    """Fit and test every unit. Each stimulus must have trials in both laser states."""
    scale = dispersion(counts)[:, None]
    spikes, trials = counts.total / scale, counts.n / scale
    size = max(_BATCH // (counts.n.shape[1] * len(_NODES)), 1)
    batches = [_fit(spikes[at : at + size], trials[at : at + size]) for at in range(0, len(spikes), size)]
    return GainFit(*np.concatenate([np.empty((6, 0)), *batches], axis=1))


def _fit(spikes: Floats, trials: Floats) -> Floats:
    total, n = spikes.sum(axis=1), trials.sum(axis=1)
    rates, log_weight = true_rates(total, n)
    log_weight -= xlogy(spikes, spikes / np.maximum(total, 1e-12)[:, None]).sum(axis=1)[:, None]
    top, share = rates.max(axis=(1, 2)), trials[:, 1:] / n[:, None]
    # Single precision halves the time, and its errors are far below one unit of deviance.
    log_weight32, off, on, share32, inverse = (
        values.astype(np.float32) for values in (log_weight, spikes[:, :1], spikes[:, 1:], share, 1 / rates)
    )

    def deviance(gain: Floats, offset: Floats) -> Floats:
        """A true rate is the mean over both states, so the model fixes the share that falls in the light."""
        g, c = gain.astype(np.float32)[:, None, None], offset.astype(np.float32)[:, None, None]
        scale = share32 / (1 - share32 + share32 * g)
        lit = np.clip(scale * g + scale * (1 - share32) * c * inverse, 1e-4, 1 - 1e-4)
        terms = log_weight32 + on * np.log(lit) + off * np.log(1 - lit)
        largest = terms.max(axis=1)
        likelihood = np.exp(np.maximum(terms - largest[:, None], -60)).sum(axis=1)
        return -2 * (np.log(likelihood) + largest).sum(axis=1, dtype=float)

    one = np.ones(len(total))

    def offset_at(place: Floats) -> Floats:
        """The search is finest near zero, where low baselines make small offsets tell."""
        return top * np.sinh(place) / 30

    def best_offset(gain: Floats) -> tuple[Floats, Floats]:
        return golden_minimum(lambda place: deviance(gain, offset_at(place)), -6 * one, 6 * one, 17)

    limit = _LOG_GAIN_LIMIT * one
    log_gain, both = golden_minimum(lambda log: best_offset(np.exp(log))[1], -limit, limit, 13)
    offset = offset_at(best_offset(np.exp(log_gain))[0])
    log_scale, scaled = golden_minimum(lambda log: deviance(np.exp(log), 0 * one), -3 * limit, 3 * limit, 18)
    gains = [deviance(one, 0 * one) - scaled, best_offset(one)[1] - both, scaled - both]
    z = np.sign([log_scale, log_gain, offset]) * np.sqrt(np.maximum(gains, 0))
    expected = n * (total.sum(axis=1) / n.sum(axis=1))[:, None] + 1e-12
    p_flat = chdtrc(total.shape[1] - 1, ((total - expected) ** 2 / expected).sum(axis=1))
    return np.array([np.exp(log_gain), offset, *z, p_flat])


def true_rates(total: Floats, n: Floats) -> tuple[Floats, Floats]:
    """Possible true rates and their log posterior weights, both units × nodes × stimuli.

    The work is done on square roots of rates, whose standard errors do not depend on the rate.
    """

    def log_likelihood(root: Floats) -> Floats:
        values = 2 * total[:, None] * np.log(root) - n[:, None] * root**2
        return values - values.max(axis=1, keepdims=True)

    observed = np.sqrt(np.maximum(total, 0.1) / n)
    low, high = observed.min(axis=1), observed.max(axis=1)
    likelihood = np.exp(log_likelihood(np.linspace(low, high, _N_RATES, axis=1)[..., None]))
    posterior = likelihood / likelihood.sum(axis=1, keepdims=True)
    for _ in range(_EM_STEPS):
        posterior = likelihood * posterior.mean(axis=2, keepdims=True)
        posterior /= posterior.sum(axis=1, keepdims=True)
    # A stimulus must not vouch for itself, so a flat distribution takes its place in its own prior.
    prior = posterior.sum(axis=2, keepdims=True) - posterior + 1 / _N_RATES

    error = 0.5 / np.sqrt(n)
    root = np.maximum(observed, 3.3 * error)[:, None] + _NODES * error[:, None]
    place = np.clip((root - low[:, None, None]) / (high - low + 1e-12)[:, None, None], 0, 1) * (_N_RATES - 1)
    below = np.minimum(place.astype(np.int64), _N_RATES - 2)
    first, second = (np.take_along_axis(prior, below + step, axis=1) for step in (0, 1))
    return root**2, log_likelihood(root) + np.log(first + (second - first) * (place - below))
