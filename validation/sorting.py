"""Sorting accuracy, and the labels and waveform classes that follow, on simulated raw signals."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import ephys_opto as eo
from ephys_opto.simulate.designs import tagging
from ephys_opto.simulate.raw import write_raw
from validation.check import Check

TITLE = "Spike sorting"
TOLERANCE_S = 0.0004


def hits(times, others):
    """Which of `times` have one of the sorted `others` within the tolerance."""
    return np.searchsorted(others, times + TOLERANCE_S) > np.searchsorted(others, times - TOLERANCE_S)


def match(true_trains, found_trains):
    """For each true unit, the sorted unit that fits it best, and hits / (hits + misses + false spikes)."""
    shared = np.array([[hits(true, found).sum() for found in found_trains] for true in true_trains])
    sizes = np.add.outer([len(train) for train in true_trains], [len(train) for train in found_trains])
    accuracy = shared / (sizes - shared)
    return accuracy.argmax(axis=1), accuracy.max(axis=1)


def record_and_run(experiment, config=None, **rig):
    """The results of an experiment that was written as a raw session."""
    with TemporaryDirectory() as folder:
        session = write_raw(experiment, Path(folder) / "session", **rig)
        return eo.run(session, Path(folder) / "results", config=config, report=False, jobs=1, quiet=True)


def run():
    rows = []
    for probe, n_channels, n_units, rate_hz in [
        ("tetrodes", 4, 4, 20000),
        ("tetrodes", 4, 8, 30000),
        ("tetrodes", 16, 16, 30000),
        ("linear", 32, 24, 30000),
    ]:
        experiment = tagging.design(np.random.default_rng(n_units), n_units=n_units, n_pulses=70)
        results = record_and_run(experiment, probe=probe, n_channels=n_channels, sample_rate_hz=rate_hz)
        best, accuracy = match(experiment.trains, results.trains)
        units = results.units.iloc[best]
        same_class = units["waveform_class"].to_numpy() == experiment.truth["waveform_class"].to_numpy()
        rows.append(
            {
                "Probe": f"{probe}, {n_channels} channels, {rate_hz / 1e3:g} kHz",
                "True units": n_units,
                "Sorted units": len(results.units),
                "Mean accuracy": f"{accuracy.mean():.3f}",
                "Lowest accuracy": f"{accuracy.min():.3f}",
                "Labelled good": int((units["quality"] == "good").sum()),
                "Right waveform class": int(same_class.sum()),
            }
        )
    return [
        Check(
            "Sorting with tridesclous2",
            "simulated",
            "One minute of Open Ephys data with units of 120–200 µV at 2–20 Hz in 9.5 µV of white noise. "
            "Accuracy is hits / (hits + misses + false spikes), within 0.4 ms.",
            pd.DataFrame(rows),
            "These units are large and do not drift, burst or sit among distant cells. The table shows "
            "that the way from file to unit loses nothing; real recordings sort less well.",
        )
    ]
