import numpy as np
import pytest

from ephys_opto.session.clocks import Ambiguous, NoMatch, align
from validation.clocks import DESIGNS, outcomes


def test_offset_and_drift_are_recovered_around_lost_and_spurious_pulses():
    rng = np.random.default_rng(0)
    log = 1.7e9 + np.cumsum(rng.uniform(0.4, 0.6, 4000))
    true = (log - log[0]) * (1 + 150e-6) + 3
    kept = np.delete(np.arange(4000), [0, 1, 700, 3999])
    pulses = np.sort(np.append(true[kept], [1.0, true[50] + 0.2]))
    fit = align(log + rng.normal(0, 0.003, 4000), pulses)
    assert list(np.flatnonzero(fit.pulse >= 0)) == list(kept)
    assert np.array_equal(pulses[fit.pulse[kept]], true[kept])
    assert fit.drift == pytest.approx(150e-6, abs=1e-6)


@pytest.mark.parametrize("kept", [slice(1, None), slice(None, -1), slice(30, 60)])
def test_regular_intervals_do_not_tell_which_end_is_missing(kept):
    times = np.arange(100) * 0.5
    with pytest.raises(Ambiguous):
        align(times, times[kept] + 7)


@pytest.mark.parametrize(("interval_s", "drift"), [(0.05, 1.5e-3), (2, -1.5e-3), (10, 1e-3), (60, 2e-4)])
def test_drift_is_followed_at_any_pace(interval_s, drift):
    log = np.cumsum(np.random.default_rng(2).uniform(0.8, 1.2, 60)) * interval_s
    fit = align(log, np.delete(log, [0, 30]) * (1 + drift) + 5)
    assert list(np.flatnonzero(fit.pulse < 0)) == [0, 30]
    assert (fit.offset_s, fit.drift) == pytest.approx((5, drift))


def test_a_hole_in_regular_intervals_is_placed():
    times = np.arange(100) * 0.5
    assert list(align(times, np.delete(times, 40) + 7).pulse) == [*range(40), -1, *range(40, 99)]


@pytest.mark.parametrize("n", [1, 2, 3, 50])
def test_equal_counts_that_fit_are_paired_in_order(n):
    times = np.arange(n) * 0.5
    assert list(align(times + 100, times).pulse) == list(range(n))


def test_another_sessions_log_does_not_fit():
    log, pulses = np.cumsum(np.random.default_rng(1).uniform(0.4, 0.6, (2, 200)), axis=1)
    with pytest.raises(NoMatch):
        align(log, pulses)


@pytest.mark.parametrize("design", DESIGNS)
def test_no_row_is_paired_wrongly(design):
    counts = outcomes(design, n_rows=100, n_sessions=20, seed=5)
    assert counts["wrong"] == 0
    assert design != "random, 0.4–0.6 s" or counts["right"] == 20
