"""Write a simulated experiment as an acquisition system would."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ephys_opto.arrays import Ints
from ephys_opto.simulate.experiment import Experiment, spike_table, write_description, write_table

STIMULUS_LINE, LASER_LINE = 1, 2


def write_raw(
    experiment: Experiment,
    folder: Path,
    *,
    format: str = "open_ephys",
    probe: str = "tetrodes",
    n_channels: int = 4,
    pitch_um: float = 50,
    sample_rate_hz: float = 30000,
    artifact_uv: float = 0,
    artifact_shape: str = "decay",
    first_counter: int = 123_904,
    seed: int = 0,
) -> Path:
    """Write the experiment as a raw session, with its true spikes in ``truth_spikes.csv``.

    Parameters
    ----------
    experiment
        What happened.
    folder
        The session folder to make.
    format
        The acquisition format.
    probe, n_channels, pitch_um
        ``tetrodes``, or ``linear`` with contacts `pitch_um` apart.
    sample_rate_hz
        Samples a second.
    artifact_uv, artifact_shape
        The light artifact at both edges of each pulse: its size at the highest power, and ``decay``,
        ``biphasic``, ``ringing``, ``step`` or ``spike``.
    first_counter
        The acquisition counter at the first sample.
    seed
        Seeds waveforms and noise.
    """
    from ephys_opto.simulate.signal import Rig, SimulatedSignal
    from ephys_opto.simulate.writers import write_recording

    if probe not in ("tetrodes", "linear"):
        raise ValueError(f"probe must be 'tetrodes' or 'linear', got {probe!r}.")
    rig = Rig(
        n_channels, pitch_um if probe == "linear" else None, sample_rate_hz, artifact_uv, artifact_shape
    )
    stimuli, pulses = experiment.stimuli, experiment.pulses
    ttl, events = {}, {}
    if len(stimuli):
        ttl[STIMULUS_LINE] = _trigger_rows(stimuli, sample_rate_hz)
        events["stimulus_line"] = STIMULUS_LINE
    if len(pulses):
        ttl[LASER_LINE] = _pulse_rows(pulses, sample_rate_hz)
        events["laser_line"] = LASER_LINE
    recording: dict[str, Any] = {"probe": probe} | ({"pitch_um": pitch_um} if probe == "linear" else {})

    folder.mkdir(parents=True, exist_ok=True)
    write_recording(format, folder, SimulatedSignal(experiment, rig, seed), ttl, first_counter=first_counter)
    write_description(experiment, folder, {"recording": recording, "events": events})
    write_table(spike_table(experiment), folder / "truth_spikes.csv")
    if len(stimuli):
        write_table(stimuli.drop(columns="onset_s"), folder / "stimuli.csv")
    if len(pulses) and "power_mw" in pulses:
        write_table(pulses, folder / "laser.csv")
    return folder


def _pulse_rows(table: pd.DataFrame, rate_hz: float) -> tuple[Ints, Ints]:
    """The first high and the first low row of each pulse."""
    onset_s = table["onset_s"].to_numpy(float)
    onset = np.round(onset_s * rate_hz).astype(np.int64)
    offset = np.round((onset_s + table["duration_s"].to_numpy(float)) * rate_hz).astype(np.int64)
    return onset, np.maximum(offset, onset + 1)


def _trigger_rows(stimuli: pd.DataFrame, rate_hz: float) -> tuple[Ints, Ints]:
    """High during each stimulus, but low for 2 ms before the next so that each has its own edge."""
    onset, offset = _pulse_rows(stimuli, rate_hz)
    offset[:-1] = np.minimum(offset[:-1], onset[1:] - round(0.002 * rate_hz))
    return onset, np.maximum(offset, onset + 1)
