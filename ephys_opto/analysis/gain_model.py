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

#: Possible true rates for each unit, and steps of expectation-maximisation for their weights. A few steps
#: give a smooth distribution. Many give a spiky one, which is too sure of the rates near the threshold.
_N_RATES = 24
_EM_STEPS = 6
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
    size = max(_BATCH // (counts.n.shape[1] * _N_RATES), 1)
    batches = [_fit(spikes[at : at + size], trials[at : at + size]) for at in range(0, len(spikes), size)]
    return GainFit(*np.concatenate([np.empty((6, 0)), *batches], axis=1))


def _fit(spikes: Floats, trials: Floats) -> Floats:
    total, n = spikes.sum(axis=1), trials.sum(axis=1)
    rates, log_weight = _true_rates(total, n)
    log_weight -= xlogy(spikes, spikes / np.maximum(total, 1e-12)[:, None]).sum(axis=1)[:, None]
    share = (trials[:, 1].sum(axis=1) / n.sum(axis=1))[:, None]
    log_weight32, off, on, odds = (
        values.astype(np.float32)
        for values in (log_weight, spikes[:, :1], spikes[:, 1:], trials[:, 1:] / trials[:, :1])
    )

    def deviance(gain: Floats, offset: Floats) -> Floats:
        """At each true rate, which is the mean of the two states', the model fixes the ratio of the two."""
        mixed = (rates - share * offset[:, None]) / (1 - share + share * gain[:, None])
        lit = np.clip(1 - (1 - share) * mixed / rates, 1e-4, 1 - 1e-4)
        ratio = odds * (lit / (1 - lit) * (1 - share) / share).astype(np.float32)[..., None]
        terms = log_weight32 - on * np.log1p(1 / ratio) - off * np.log1p(ratio)
        largest = terms.max(axis=1)
        likelihood = np.exp(np.maximum(terms - largest[:, None], -60)).sum(axis=1)
        return -2 * (np.log(likelihood) + largest).sum(axis=1, dtype=float)

    one = np.ones(len(total))

    def offset_at(place: Floats) -> Floats:
        """The search is finest near zero, where low baselines make small offsets tell."""
        return rates[:, -1] * np.sinh(place) / 30

    def best_offset(gain: Floats) -> tuple[Floats, Floats]:
        return golden_minimum(lambda place: deviance(gain, offset_at(place)), -6 * one, 6 * one, 15)

    limit = _LOG_GAIN_LIMIT * one
    log_gain, both = golden_minimum(lambda log: best_offset(np.exp(log))[1], -limit, limit, 12)
    offset = offset_at(best_offset(np.exp(log_gain))[0])
    log_scale, scaled = golden_minimum(lambda log: deviance(np.exp(log), 0 * one), -3 * limit, 3 * limit, 18)
    gains = [deviance(one, 0 * one) - scaled, best_offset(one)[1] - both, scaled - both]
    z = np.sign([log_scale, log_gain, offset]) * np.sqrt(np.maximum(gains, 0))
    expected = n * (total.sum(axis=1) / n.sum(axis=1))[:, None] + 1e-12
    p_flat = chdtrc(total.shape[1] - 1, ((total - expected) ** 2 / expected).sum(axis=1))
    return np.array([np.exp(log_gain), offset, *z, p_flat])


def _true_rates(total: Floats, n: Floats) -> tuple[Floats, Floats]:
    """Possible rates (units × rates), and their log posterior weights (units × rates × stimuli)."""
    observed = np.sqrt(np.maximum(total, 0.1) / n)
    rates = np.linspace(observed.min(axis=1), observed.max(axis=1), _N_RATES, axis=1) ** 2
    log_likelihood = total[:, None] * np.log(rates)[..., None] - n[:, None] * rates[..., None]
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    posterior = likelihood / likelihood.sum(axis=1, keepdims=True)
    for _ in range(_EM_STEPS):
        posterior = likelihood * posterior.mean(axis=2, keepdims=True)
        posterior /= posterior.sum(axis=1, keepdims=True)
    return rates, np.log(posterior + 1e-300)
