"""One-sided tests on many rows of small, heavily tied counts at once."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ephys_opto.arrays import Floats, Ints


def signed_rank_greater(differences: Ints) -> Floats:
    """Wilcoxon's p that each row's differences lie above zero, by the normal approximation.

    Zeros are dropped and ties get their mean rank.
    """
    width = int(np.abs(differences).max(initial=0)) + 1
    up, down = (_tally(np.maximum(sign * differences, 0), width)[:, 1:] for sign in (1, -1))
    ranks = _mean_ranks(up + down)
    # Flipping the sign of the smallest difference is the smallest step that the statistic can take.
    step = np.where(up + down > 0, ranks, np.inf).min(axis=1, initial=np.inf)
    variance = ((up + down) * ranks**2).sum(axis=1)
    return _upper_tail(((up - down) * ranks).sum(axis=1) - step, variance)


def rank_sum_greater(strata: Sequence[tuple[Ints, Ints]]) -> Floats:
    """The rank-sum p that each row's first sample lies above its second, ranked within each stratum.

    This is van Elteren's test, with a correction for continuity. Samples are rows × observations.
    """
    excess, variance, steps = [], [], []
    for first, second in strata:
        m, n = first.shape[1], second.shape[1]
        width = int(max(first.max(initial=0), second.max(initial=0))) + 2
        own = _tally(first, width)
        both = own + _tally(second, width)
        scores = _mean_ranks(both) / (m + n + 1) - 0.5
        excess.append((own * scores).sum(axis=1))
        variance.append((both * scores**2).sum(axis=1) * m * n / ((m + n) * (m + n - 1)))
        steps.append(scores[:, 1] - scores[:, 0])
    return _upper_tail(np.sum(excess, axis=0) - np.mean(steps, axis=0) / 2, np.sum(variance, axis=0))


def successes_p(observed: Ints, chances: Floats) -> Floats:
    """The exact p of at least `observed` successes in each row of trials, each with its own chance."""
    distribution = np.zeros((len(chances), chances.shape[1] + 1))
    distribution[:, 0] = 1
    for chance in chances.T:
        distribution += (np.roll(distribution, 1, axis=1) - distribution) * chance[:, None]
    return np.minimum(
        distribution.sum(axis=1, where=np.arange(distribution.shape[1]) >= observed[:, None]), 1
    )


def _tally(counts: Ints, width: int) -> Ints:
    """How often each row holds 0, 1, … `width` − 1."""
    codes = counts + width * np.arange(len(counts))[:, None]
    return np.bincount(codes.ravel(), minlength=len(counts) * width).reshape(len(counts), width)


def _mean_ranks(tally: Ints) -> Floats:
    return np.cumsum(tally, axis=1) - (tally - 1) / 2


def _upper_tail(excess: Floats, variance: Floats) -> Floats:
    return np.where(variance > 1e-12, special.ndtr(-excess / np.sqrt(np.maximum(variance, 1e-12))), 1.0)
