"""Match the times of a log to recorded pulses, when the two clocks differ in offset and rate."""

from dataclasses import dataclass

import numpy as np

from ephys_opto.arrays import Floats, Ints

#: Two clocks differ in rate by less than this.
MAX_DRIFT = 2e-3
#: A log's time may be off by this much, or by a fifth of the short intervals if that is less.
MAX_ERROR_S = 0.05
#: At least this share of the rows or of the pulses, whichever are fewer, must match.
MIN_SHARE = 0.8
#: A log whose times are this close to the pulses is on the recording's clock.
SAME_CLOCK_S = 0.002

#: Fewer matches than this say little about how well they fit.
_ENOUGH = 8
#: A pairing that leaves both rows and pulses over must beat every other by this many matches.
_MARGIN = 3
_MAX_BINS = 2_000_000


class NoMatch(Exception):
    """No offset and drift make the times agree."""


class Ambiguous(Exception):
    """More than one pairing fits."""


@dataclass(frozen=True)
class Alignment:
    """``pulse time ≈ offset_s + (1 + drift) × log time``."""

    #: Each row's pulse, or -1.
    pulse: Ints
    offset_s: float
    drift: float
    #: The median distance of the matched rows from that line.
    scatter_s: float

    @property
    def n_matched(self) -> int:
        return int(np.count_nonzero(self.pulse >= 0))


def align(log_s: Floats, pulses_s: Floats) -> Alignment:
    """The one pairing of two sorted series of times that their intervals allow.

    Where the intervals allow several, times that agree as they stand show that the clock is the same.
    """
    fewer = min(len(log_s), len(pulses_s))
    if fewer == 0:
        raise NoMatch
    intervals = np.diff(log_s)
    tolerance = min(MAX_ERROR_S, float(np.percentile(intervals, 5)) / 5) if len(intervals) else MAX_ERROR_S
    search = _Search(log_s - log_s[0], pulses_s, tolerance)
    grown = [search.grow(row, pulse) for row, pulse in search.seeds()]
    leader = max(grown, key=lambda fit: (fit.n_matched, -fit.scatter_s))
    shifted = [search.refine(offset, leader.drift) for offset in search.likely_offsets(leader.drift)]
    fits = sorted([*grown, *shifted], key=lambda fit: (-fit.n_matched, fit.scatter_s))
    fits = [fit for fit in fits if fit.n_matched >= MIN_SHARE * fewer]
    if fewer >= _ENOUGH and fits:
        # With slightly uneven intervals a shifted pairing still matches, but far less closely.
        closest = max(min(fit.scatter_s for fit in fits), 2e-4)
        fits = [fit for fit in fits if fit.scatter_s <= 3 * closest]
    if not fits:
        raise NoMatch
    best = fits[0]
    margin = 1 if best.n_matched == fewer else _MARGIN
    rivalled = any(_differ(best, fit) and fit.n_matched > best.n_matched - margin for fit in fits)
    whole = best.n_matched == len(log_s) == len(pulses_s)
    if rivalled or (not whole and best.n_matched < (4 if best.scatter_s < 1e-3 else _ENOUGH)):
        # So close an agreement comes about by chance in at most 1% of regular series.
        close_s = min(SAME_CLOCK_S, float(np.median(intervals)) / 200) if len(intervals) else SAME_CLOCK_S
        same = _Search(log_s, pulses_s, close_s).fit(0, 0, slice(None))
        # A log that starts at 0, or that is mostly left over, may be on a clock a round number of seconds away.
        if same.n_matched < max(best.n_matched, MIN_SHARE * len(log_s)) or log_s[0] <= 0:
            raise Ambiguous
        return same
    return Alignment(best.pulse, best.offset_s - (1 + best.drift) * log_s[0], best.drift, best.scatter_s)


def _differ(a: Alignment, b: Alignment) -> bool:
    return int(np.count_nonzero((a.pulse == b.pulse) & (a.pulse >= 0))) <= min(a.n_matched, b.n_matched) / 2


def nearest(sorted_s: Floats, times_s: Floats) -> Ints:
    """The position of the nearest of `sorted_s` to each time."""
    return np.searchsorted((sorted_s[:-1] + sorted_s[1:]) / 2, times_s)


@dataclass(frozen=True)
class _Search:
    log_s: Floats
    pulses_s: Floats
    tolerance_s: float

    def seeds(self) -> list[tuple[int, int]]:
        """Pairs to start from: both ends, and for some rows the pulse whose neighbours fit best."""
        n = len(self.log_s)
        found = [(0, 0), (n - 1, len(self.pulses_s) - 1)]
        n_anchors = min(4 * -(-n // len(self.pulses_s)) + 2, 40)
        for row in np.unique(np.linspace(0, n - 1, n_anchors).astype(int)):
            expected = self.pulses_s[:, None] + self.log_s[max(row - 6, 0) : row + 7] - self.log_s[row]
            error = np.abs(self.pulses_s[nearest(self.pulses_s, expected)] - expected)
            found.append((int(row), int(np.minimum(error, self.tolerance_s).sum(axis=1).argmin())))
        return found

    def grow(self, row: int, pulse: int) -> Alignment:
        """Follow one pair outwards, learning the drift before it can carry a row out of reach."""
        offset, drift, reach = self.pulses_s[pulse] - self.log_s[row], 0.0, 4
        while reach < len(self.log_s):
            fit = self.fit(offset, drift, slice(max(row - reach, 0), row + reach + 1))
            offset, drift, reach = fit.offset_s, fit.drift, 2 * reach
        return self.refine(offset, drift)

    def refine(self, offset_s: float, drift: float) -> Alignment:
        for _ in range(3):
            fit = self.fit(offset_s, drift, slice(None))
            offset_s, drift = fit.offset_s, fit.drift
        return fit

    def likely_offsets(self, drift: float) -> list[float]:
        """The offsets at which most rows meet a pulse: the peaks of the cross-correlation."""
        log, pulses = self.log_s * (1 + drift), self.pulses_s - self.pulses_s[0]
        step = max(self.tolerance_s, (log[-1] + pulses[-1]) / _MAX_BINS, 1e-6)
        last_row = int(log[-1] / step)
        size = 1 << (last_row + int(pulses[-1] / step) + 8).bit_length()
        near = np.zeros(size)
        near[(pulses / step).astype(int)[:, None] + np.arange(4)] = 1  # Starts 1.5 bins early
        rows = np.bincount(last_row - (log / step).astype(int))
        counts = np.fft.irfft(np.fft.rfft(near) * np.fft.rfft(rows, size), size).round()
        offsets = []
        for _ in range(8):
            peak = int(counts.argmax())
            top = peak + np.flatnonzero(counts[peak : peak + 4] == counts[peak]).mean()
            offsets.append(float(self.pulses_s[0] + (top - last_row - 1.5) * step))
            counts[max(peak - 2, 0) : peak + 5] = -1
        return offsets

    def fit(self, offset_s: float, drift: float, rows: slice) -> Alignment:
        """Match `rows` on the given line, and fit a new line to the matches."""
        log = self.log_s[rows]
        expected = offset_s + (1 + drift) * log
        pulse = nearest(self.pulses_s, expected)
        matched = np.abs(self.pulses_s[pulse] - expected) <= self.tolerance_s
        matched &= nearest(expected, self.pulses_s[pulse]) == np.arange(len(log))  # One row a pulse
        if not matched.any():
            return Alignment(np.full(len(log), -1), offset_s, drift, np.inf)
        x, lag = log[matched], self.pulses_s[pulse[matched]] - log[matched]
        half = len(x) // 2
        if half:
            slopes = (lag[-half:] - lag[:half]) / np.maximum(x[-half:] - x[:half], 1e-9)
            drift = float(np.clip(np.median(slopes), -MAX_DRIFT, MAX_DRIFT))
        offset_s = float(np.median(lag - drift * x))
        scatter = float(np.median(np.abs(lag - drift * x - offset_s)))
        return Alignment(np.where(matched, pulse, -1), offset_s, drift, scatter)
