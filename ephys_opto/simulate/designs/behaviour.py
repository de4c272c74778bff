"""A behavioural session with no recording: prepulse inhibition of startle, and freezing to tones."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ephys_opto.arrays import Floats
from ephys_opto.simulate.experiment import Experiment, write_table

SHIFTS_PERCENT = (0.0, 2.0, 4.0, 8.0, 16.0, 32.0)
_CONDITIONED_HZ = 15000.0
_TEST_HZ = (3750.0, 7500.0, 11250.0)


def design(
    rng: np.random.Generator,
    *,
    threshold_off_percent: float = 8.0,
    threshold_on_percent: float = 5.0,
    specificity_percent: float = 50.0,
    n_repeats: int = 30,
    variability: float = 0.15,
    traces: bool = False,
) -> Experiment:
    """Startle trials with the laser off and on, and a test of freezing.

    `variability` is the startle's coefficient of variation. With `traces`, the session holds force traces
    in place of amplitudes.
    """
    states = [
        startle_trials(rng, threshold, n_repeats=n_repeats, variability=variability).assign(laser=laser)
        for laser, threshold in enumerate((threshold_off_percent, threshold_on_percent))
    ]
    startle = pd.concat(states).sample(frac=1, random_state=rng)
    startle.insert(0, "trial", np.arange(1, len(startle) + 1))
    truth = {
        "ppi_threshold_off_percent": threshold_off_percent,
        "ppi_threshold_on_percent": threshold_on_percent,
        "learned_specificity_percent": specificity_percent,
    }
    tables = {
        "startle.csv": startle,
        "freezing.csv": _freezing(rng, specificity_percent),
        "truth_behaviour.csv": pd.DataFrame([truth]),
    }
    if traces:
        tables["startle_traces.csv"] = _force_traces(rng, startle.pop("amplitude").to_numpy())
    files: dict[str, Callable[[Path], None]] = {
        name: partial(write_table, table) for name, table in tables.items()
    }
    return Experiment(
        stimuli=pd.DataFrame(columns=["onset_s"]),
        pulses=pd.DataFrame(columns=["onset_s", "duration_s"]),
        trains=[],
        truth=pd.DataFrame(columns=["unit_id"]),
        # Asked for a raw format, it gets a token second of noise with nothing to sort.
        duration_s=1.0,
        settings={"sorting": {"sorter": "none"}},
        files=files,
    )


def startle_trials(
    rng: np.random.Generator,
    threshold_percent: float,
    *,
    n_repeats: int = 30,
    variability: float = 0.15,
    max_ppi_percent: float = 70.0,
    shifts_percent: Sequence[float] = SHIFTS_PERCENT,
) -> pd.DataFrame:
    """Gamma-distributed startles, reduced by a logistic share that is half its maximum at the threshold."""
    shift = np.repeat(shifts_percent, n_repeats)
    inhibition = max_ppi_percent / 100 / (1 + np.exp(4 * (1 - shift / threshold_percent))) * (shift != 0)
    scatter = rng.gamma(variability**-2, variability**2, len(shift)) if variability else 1.0
    return pd.DataFrame({"shift_percent": shift, "amplitude": (1 - inhibition) * scatter})


def _force_traces(rng: np.random.Generator, amplitude: Floats) -> pd.DataFrame:
    time_s = np.arange(-250, 250) / 500
    since = np.maximum(time_s - 0.01, 0)
    jolt = np.exp(-since / 0.05) * np.sin(2 * np.pi * 12 * since)
    weight = rng.normal(2.5, 0.1, (len(amplitude), 1))
    force = weight + np.outer(amplitude, jolt / jolt.max()) + rng.normal(0, 0.005, (len(weight), len(jolt)))
    trial = np.repeat(np.arange(1, len(force) + 1), len(time_s))
    return pd.DataFrame({"trial": trial, "time_s": np.tile(time_s, len(force)), "force": force.ravel()})


def _freezing(rng: np.random.Generator, specificity_percent: float) -> pd.DataFrame:
    # Freezing spreads most to the test tone that is nearest to the conditioned one.
    tests = 70 * (1 - specificity_percent / 100) * np.array([0.7, 1.0, 1.3])
    frequency = np.tile([*_TEST_HZ, _CONDITIONED_HZ], 3)
    freezing = np.clip(rng.normal(np.tile([*tests, 70], 3), 3), 0, 100)
    conditioned = (frequency == _CONDITIONED_HZ).astype(int)
    return pd.DataFrame({"frequency_hz": frequency, "conditioned": conditioned, "freezing_percent": freezing})
