"""The numpy stand-ins give what spikeinterface's own kernels, run as plain Python, give."""

from types import SimpleNamespace

import numpy as np
import pytest
import spikeinterface
from spikeinterface.postprocessing import template_similarity
from spikeinterface.sortingcomponents.clustering import isosplit_isocut as isosplit
from spikeinterface.sortingcomponents.matching import tdc_peeler
from spikeinterface.sortingcomponents.peak_detection import locally_exclusive, matched_filtering

from ephys_opto.signal import peaks
from ephys_opto.signal.peaks import exclusive_peaks
from ephys_opto.signal.sorting.startup import (
    CHECKED_RELEASE,
    add_templates,
    cluster_moments,
    matched_peaks,
    matched_scores,
    open_distances,
    quick_start,
    template_distances,
)

pytestmark = pytest.mark.skipif(
    not spikeinterface.__version__.startswith(CHECKED_RELEASE), reason="this release starts the usual way"
)


@pytest.mark.parametrize("sign", ["neg", "pos", "both"])
def test_peaks(sign, monkeypatch):
    rng = np.random.default_rng(0)
    traces = np.round(rng.normal(0, 2, (1500, 5))).astype(np.float32)  # whole numbers, so there are ties
    neighbours = np.abs(np.subtract.outer(np.arange(5), np.arange(5))) <= 1
    arguments = (traces, sign, np.array([4, 4, 4, 3, 5], dtype=np.float32), 12, neighbours)
    expected = locally_exclusive.detect_peaks_numba_locally_exclusive_on_chunk.py_func(*arguments)
    assert len(expected[0]) > 50
    monkeypatch.setattr(peaks, "_PEAKS_AT_ONCE", 7)
    assert np.array_equal(exclusive_peaks(*arguments), expected)


def test_matched_peaks():
    scores = np.random.default_rng(0).normal(0, 2, (2, 10, 1500)).astype(np.float32)
    neighbours = np.abs(np.subtract.outer(np.arange(5), np.arange(5))) <= 1
    arguments = (scores, 12, np.linspace(4, 5, 20).reshape(2, 10), neighbours, 5)
    expected = matched_filtering._numba_detect_peak_matched_filtering.py_func(*arguments)
    assert len(expected[0]) > 50
    assert sorted(zip(*matched_peaks(*arguments), strict=True)) == sorted(zip(*expected, strict=True))


@pytest.mark.parametrize("n_rows", [105, 168, 169, 1000])
def test_matched_scores(n_rows):
    rng = np.random.default_rng(0)
    detector = SimpleNamespace(prototype=rng.normal(size=105), weights=rng.normal(size=(7, 5)))
    traces = rng.normal(size=(n_rows, 5)).astype(np.float32)
    expected = matched_filtering.MatchedFilteringPeakDetector.get_convolved_traces(detector, traces)
    np.testing.assert_allclose(matched_scores(detector, traces), expected, atol=1e-3)


@pytest.mark.parametrize("additive", [True, False])
def test_adding_templates(additive):
    rng = np.random.default_rng(0)
    spikes = np.array(
        [(20, 0, 0.8), (25, 1, 1.3)], [("sample_index", int), ("cluster_index", int), ("amplitude", float)]
    )
    own, wanted = (
        np.array([[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]], dtype=bool),
        np.array([0, 1, 1, 1, 1], dtype=bool),
    )
    arguments = (rng.normal(size=(2, 12, 3)), own, wanted, 4, additive)
    ours, theirs = np.ones((2, 50, 4))
    add_templates(spikes, ours, *arguments)
    tdc_peeler.construct_prediction_sparse.py_func(spikes, theirs, *arguments)
    assert (theirs != 1).sum() == 5 * 12 - 7  # the two overlap on one channel
    np.testing.assert_allclose(ours, theirs)


@pytest.mark.parametrize(("method", "reach"), [("l1", 4), ("l1", 0), ("cosine", 2)])
def test_template_distances(method, reach):
    templates = np.random.default_rng(0).normal(size=(6, 30, 12)).astype(np.float32)
    own = np.abs(2 * np.arange(6)[:, None] - np.arange(12)) <= 2
    arguments = (templates, templates, reach, method, own, own)
    expected = template_similarity._compute_similarity_matrix_numpy(*arguments)
    np.testing.assert_allclose(template_distances(*arguments), expected, rtol=1e-5)


def test_cluster_moments_and_distances():
    rng = np.random.default_rng(1)
    points, labels = rng.normal(size=(200, 3)).astype(np.float32), rng.integers(0, 5, 200)
    wanted = np.array([True, False, True, True, False, True])
    ours, theirs = ([np.ones((6, 3), np.float32), np.ones((6, 3, 3), np.float32)] for _ in range(2))
    cluster_moments(points, *ours, labels, None, wanted)
    isosplit.compute_centroids_and_covmats.py_func(points, *theirs, labels, None, wanted)
    for got, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-5)

    compared = np.zeros((6, 6), dtype=bool)
    compared[[0, 3], [3, 0]] = True
    expected = isosplit.compute_distances.py_func(ours[0], compared, wanted)
    np.testing.assert_allclose(open_distances(ours[0], compared, wanted), expected, rtol=1e-5)


def test_spikeinterface_is_left_as_it_was():
    kernel = isosplit.compare_pairs
    with pytest.raises(KeyboardInterrupt), quick_start():
        assert isosplit.compare_pairs is kernel.py_func
        raise KeyboardInterrupt
    assert isosplit.compare_pairs is kernel
