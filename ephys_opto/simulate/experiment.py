"""A simulated experiment, before it is written in any format."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from ephys_opto.arrays import Floats


@dataclass
class Experiment:
    """Stimuli, light and spikes with the truth that made them. Times are seconds from the first sample."""

    #: The rows of stimuli.csv, with ``onset_s``; no rows if there are no sounds.
    stimuli: pd.DataFrame
    #: ``onset_s``, ``duration_s`` and perhaps ``power_mw`` of each flash; no rows if there is no laser.
    pulses: pd.DataFrame
    #: Each unit's sorted spike times.
    trains: list[Floats]
    #: One row a unit: ``unit_id`` and whatever was true of it. ``depth_um`` places it on a probe.
    truth: pd.DataFrame
    duration_s: float
    #: Sections to add to session.toml.
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Other files of the session: by name, a function that writes one to a given path.
    files: dict[str, Callable[[Path], None]] = field(default_factory=dict)
    #: The field potential in µV, samples × contacts, given sample times (s) and contact depths (µm).
    lfp: Callable[[Floats, Floats], Floats] | None = None
    #: The probe and sample rate that the design calls for, as arguments of ``write_raw``.
    rig: dict[str, Any] = field(default_factory=dict)


def write_description(experiment: Experiment, folder: Path, settings: dict[str, dict[str, Any]]) -> None:
    """Write what every format shares: session.toml with `settings` added, the truth and the other files."""
    sections: dict[str, dict[str, Any]] = {"subject": {"id": "simulated"}}
    for source in (settings, experiment.settings):
        for name, values in source.items():
            sections[name] = sections.get(name, {}) | values
    folder.mkdir(parents=True, exist_ok=True)
    header = "# A simulated session. truth.csv holds what was true of each unit.\n\n"
    (folder / "session.toml").write_text(header + tomli_w.dumps(sections), encoding="utf-8", newline="\n")
    if len(experiment.truth):
        write_table(experiment.truth, folder / "truth.csv")
    for name, write in experiment.files.items():
        write(folder / name)


def write_sorted(experiment: Experiment, folder: Path) -> Path:
    """Write the experiment as a session of tables, with no raw signal."""
    write_description(experiment, folder, {})
    if experiment.trains:
        write_table(spike_table(experiment), folder / "spikes.csv")
    if len(experiment.stimuli):
        write_table(experiment.stimuli, folder / "stimuli.csv")
    if len(experiment.pulses):
        write_table(experiment.pulses, folder / "laser.csv")
    return folder


def spike_table(experiment: Experiment) -> pd.DataFrame:
    """The true spikes, with the columns of spikes.csv."""
    unit_id = np.repeat(experiment.truth["unit_id"].to_numpy(), [len(train) for train in experiment.trains])
    table = pd.DataFrame({"unit_id": unit_id, "time_s": np.concatenate([np.empty(0), *experiment.trains])})
    return table.sort_values("time_s", kind="stable")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table, with times to the microsecond."""
    table.round(6).to_csv(path, index=False, lineterminator="\n")
