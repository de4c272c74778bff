"""From a folder to a checked session."""

from pathlib import Path

import numpy as np
import pandas as pd

from ephys_opto.io.types import SortedSpikes
from ephys_opto.session.session import Session
from ephys_opto.session.settings.load import Config, load_settings

__all__ = ["load_session"]


def load_session(path: str | Path, *, config: Config = None, preset: str | None = None) -> Session:
    """Read and check a session folder."""
    path = Path(path)
    settings = load_settings(path, config=config, preset=preset)
    files = tuple(path / f"{n}.csv" for n in ("spikes", "stimuli", "laser") if (path / f"{n}.csv").exists())
    tables = {file.stem: pd.read_csv(file) for file in files}
    empty = pd.DataFrame({"onset_s": np.empty(0), "duration_s": np.empty(0)})
    trials, pulses = tables.get("stimuli", empty.copy()), tables.get("laser", empty.copy())
    spikes, times = None, [0.0]
    if "spikes" in tables:
        groups = {
            unit: np.sort(t.to_numpy(float)) for unit, t in tables["spikes"].groupby("unit_id")["time_s"]
        }
        spikes = SortedSpikes("spikes.csv", list(groups), list(groups.values()), files=files[:1])  # type: ignore[arg-type]
        times = tables["spikes"]["time_s"].tolist()
    for name, value in {"protocol": "tones", "frequency_hz": np.nan, "level_db": np.nan}.items():
        if name not in trials:
            trials[name] = value
    if "power_mw" not in pulses:
        pulses["power_mw"] = np.nan
    lit = np.column_stack([pulses["onset_s"], pulses["onset_s"] + pulses["duration_s"]])
    onset = trials["onset_s"].to_numpy()[:, None]
    response = np.array(settings.analysis.response_window_ms) / 1000
    long = trials["protocol"].isin(["drc", "sound"]).to_numpy()[:, None]
    stop = onset + np.where(long, trials["duration_s"].to_numpy()[:, None], response[1])
    on = (lit[:, 0] < stop) & (lit[:, 1] > onset + response[0])
    near = (lit[:, 0] < stop) & (lit[:, 1] > onset + settings.analysis.baseline_window_ms[0] / 1000)
    trials["laser"] = trials["laser"].astype(int) if "laser" in trials else on.any(axis=1).astype(int)
    trials["used"] = on.any(axis=1) | ~near.any(axis=1)
    trials["excluded_reason"] = np.where(trials["used"], "", "light before the response window")
    trials["recording"] = ""
    pulses["kind"], pulses["used"] = np.where(on.any(axis=0), "trial", "tagging"), True
    span = (min(times), max(times))
    return Session(path, settings, None, "unknown", spikes, trials, pulses, lit, np.empty(0), span, files, ())
