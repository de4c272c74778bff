"""Shortens the minute for which spikeinterface's own sorters compile in each new process, and two slow steps.

Most of that minute goes to numba kernels that are already whole-array numpy code and run as fast uncompiled.
While a sorter runs, those are swapped for their own Python source, and a few loops for equivalents that compile
fast or not at all. Nothing is cached on disk, so nothing can go stale or be written by two processes at once.
This is only a shortcut: sorting works without it, and does so on any other release.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ephys_opto.arrays import Bools, Ints
from ephys_opto.signal.peaks import exclusive_peaks, largest

#: The release whose kernels these stand in for. Any other compiles as usual.
CHECKED_RELEASE = "0.106."
_ROWS_AT_ONCE = 64
_UNCOMPILED = (
    "compare_pairs",
    "merge_test",
    "isocut",
    "up_down_isotonic_regression",
    "down_up_isotonic_regression",
    "compute_ks4",
    "compute_ks5",
    "get_pairs_to_compare",
)


@contextmanager
def quick_start() -> Iterator[None]:
    """Inside the block, skip most compiling."""
    import spikeinterface

    with ExitStack() as stack:
        if spikeinterface.__version__.startswith(CHECKED_RELEASE):
            for module, name, value in _swaps():
                stack.callback(setattr, module, name, getattr(module, name))
                setattr(module, name, value)
        yield


def _swaps() -> Iterator[tuple[Any, str, Any]]:
    splitting, isosplit, detection, matched, similarity, peeler = (
        import_module(f"spikeinterface.{name}")
        for name in (
            "sortingcomponents.clustering.itersplit_tools",
            "sortingcomponents.clustering.isosplit_isocut",
            "sortingcomponents.peak_detection.locally_exclusive",
            "sortingcomponents.peak_detection.matched_filtering",
            "postprocessing.template_similarity",
            "sortingcomponents.matching.tdc_peeler",
        )
    )
    for name in _UNCOMPILED:
        kernel = getattr(isosplit, name)
        yield isosplit, name, getattr(kernel, "py_func", kernel)
    yield isosplit, "compute_centroids_and_covmats", cluster_moments
    yield isosplit, "compute_distances", open_distances
    yield detection, "detect_peaks_numba_locally_exclusive_on_chunk", exclusive_peaks
    yield similarity, "_compute_similarity_matrix", template_distances
    yield matched, "_numba_detect_peak_matched_filtering", matched_peaks
    yield matched.MatchedFilteringPeakDetector, "get_convolved_traces", matched_scores
    # It searches the loaded libraries anew for each cluster, and the threads are limited already.
    yield splitting, "threadpool_limits", lambda limits: nullcontext()
    yield peeler, "construct_prediction_sparse", _compiled_add_templates()


def cluster_moments(
    points: np.ndarray, centroids: np.ndarray, covariances: np.ndarray, labels: Ints, _: Any, wanted: Bools
) -> None:
    """Update the wanted clusters in place. Variances are doubled, as in the kernel that this replaces."""
    centroids[wanted], covariances[wanted] = 0, 0
    rows = np.flatnonzero(wanted[labels])
    rows = rows[np.argsort(labels[rows], kind="stable")]
    present, first, counts = np.unique(labels[rows], return_index=True, return_counts=True)
    for label, start, count in zip(present, first, counts, strict=True):
        members = points[rows[start : start + count]]
        centroids[label] = members.mean(axis=0)
        members -= centroids[label]
        covariances[label] = members.T @ members / count
    covariances[present] *= 1 + np.eye(points.shape[1], dtype=covariances.dtype)


def open_distances(centroids: np.ndarray, compared: Bools, active: Bools) -> np.ndarray:
    """Distances between active clusters that are yet to be compared; infinite for all other pairs."""
    from scipy.spatial.distance import cdist

    distances = np.full(compared.shape, np.inf, dtype=centroids.dtype)
    distances[np.ix_(active, active)] = cdist(centroids[active], centroids[active])
    distances[compared] = np.inf
    np.fill_diagonal(distances, np.inf)
    return distances


def template_distances(
    templates: np.ndarray,
    others: np.ndarray,
    reach: int,
    method: str,
    own: Bools,
    own_others: Bools,
    support: str = "union",
) -> np.ndarray:
    """Lags × templates × others: how unlike each pair is on their channels, 1 if they share none."""
    from spikeinterface.postprocessing.template_similarity import _compute_similarity_matrix_numpy

    if (method, support) != ("l1", "union") or not np.array_equal(templates, others):
        return _compute_similarity_matrix_numpy(templates, others, reach, method, own, own_others, support)
    distances = np.ones((2 * reach + 1, len(templates), len(templates)), dtype=np.float32)
    length = templates.shape[1] - 2 * reach
    for i, j in np.argwhere(np.triu(own @ own_others.T)):
        first, second = (templates[unit].compress(own[i] | own_others[j], axis=1) for unit in (i, j))
        first = first[reach : reach + length].ravel()
        early = sliding_window_view(second.ravel(), len(first))[:: second.shape[1]][: reach + 1]
        apart = np.abs(early - first).sum(axis=1) / (np.abs(early).sum(axis=1) + np.abs(first).sum())
        distances[:, i, j] = distances[:, j, i] = np.concatenate([apart, apart[-2::-1]])
    return distances


def add_templates(
    spikes: np.ndarray,
    traces: np.ndarray,
    templates: np.ndarray,
    own: Bools,
    wanted: Bools,
    before: int,
    additive: bool,
) -> None:
    """Add or subtract each spike's template. `traces` holds the `wanted` channels, and a template its `own`."""
    for index in range(len(spikes)):
        spike = spikes[index]
        unit, first = spike["cluster_index"], spike["sample_index"] - before
        size = spike["amplitude"] if additive else -spike["amplitude"]
        source = target = 0
        for channel in range(len(wanted)):
            if wanted[channel] and own[unit, channel]:
                for lag in range(max(-first, 0), min(templates.shape[1], len(traces) - first)):
                    traces[first + lag, target] += size * templates[unit, lag, source]
            source += int(own[unit, channel])
            target += int(wanted[channel])


@cache
def _compiled_add_templates() -> Any:
    from numba import njit

    return njit(nogil=True)(add_templates)


def matched_scores(detector: Any, traces: np.ndarray) -> np.ndarray:
    """A matched filter's output, templates × rows. For so short a prototype, products beat Fourier transforms."""
    from scipy.linalg import convolution_matrix

    reach, n_rows = len(detector.prototype) - 1, len(traces) - len(detector.prototype) + 1
    band = convolution_matrix(detector.prototype, _ROWS_AT_ONCE + reach, "valid").astype(np.float32)
    filtered = np.empty((traces.shape[1], n_rows), dtype=np.float32)
    for first in range(0, n_rows, _ROWS_AT_ONCE):
        piece = traces[first : first + _ROWS_AT_ONCE + reach]
        np.matmul(
            piece.T,
            band[: len(piece) - reach, : len(piece)].T,
            out=filtered[:, first : first + _ROWS_AT_ONCE],
        )
    return detector.weights.dot(filtered)


def matched_peaks(
    scores: np.ndarray, sweep: int, thresholds: np.ndarray, neighbours: Bools, n_channels: int
) -> tuple[Ints, Ints, Ints]:
    """The indices of the exclusive peaks in the depths × templates × rows of a matched filter's output."""
    depth, template, row = np.unravel_index(np.flatnonzero(scores >= thresholds[:, :, None]), scores.shape)
    order = np.argsort(row, kind="stable")
    order = order[(row[order] > 0) & (row[order] < scores.shape[2] - 1)]
    before, at, after = (scores[depth[order], template[order], row[order] + lag] for lag in (-1, 0, 1))
    peak = order[(at > before) & (at >= after)]
    depth, template, row = depth[peak], template[peak], row[peak]
    size = scores[depth, template, row] / thresholds[depth, template]
    kept = largest(row, template % n_channels, size, sweep, neighbours)
    kept &= (row > sweep) & (row < scores.shape[2] - sweep - 1)
    return depth[kept], template[kept], row[kept]
