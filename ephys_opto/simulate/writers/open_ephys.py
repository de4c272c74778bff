"""Write the Open Ephys binary format."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ephys_opto.simulate.writers.source import MICROVOLTS_PER_BIT, VOLTS_PER_BIT, Source


def write(folder: Path, source: Source, *, version: str) -> None:
    """Write one recording as that version of the GUI does."""
    modern = not version.startswith(("0.4", "0.5"))
    node = folder if version.startswith("0.4") else folder / "Record Node 101"
    recording = node / "experiment1" / "recording1"
    stream = "Acquisition_Board-100.Rhythm Data" if modern else "Rhythm_FPGA-100.0"
    ttl = f"{stream}/TTL" if modern else f"{stream}/TTL_1"
    continuous, events = recording / "continuous" / stream, recording / "events" / ttl
    continuous.mkdir(parents=True, exist_ok=True)
    events.mkdir(parents=True, exist_ok=True)

    with (continuous / "continuous.dat").open("wb") as file:
        for start, stop in source.chunks():
            source.with_aux(start, stop).astype("<i2").tofile(file)
    counters = "sample_numbers.npy" if modern else "timestamps.npy"
    _write_times(continuous / counters, source, seconds=False)
    if not version.startswith("0.4"):
        name = "timestamps.npy" if modern else "synchronized_timestamps.npy"
        _write_times(continuous / name, source, seconds=True)

    row, state, word = source.edges()
    np.save(events / counters, row + source.first_counter)
    np.save(events / ("states.npy" if modern else "channel_states.npy"), state.astype("<i2"))
    np.save(events / "full_words.npy", word.astype("<u8" if modern else "<u2"))
    if modern:
        np.save(events / "timestamps.npy", (row + source.first_counter) / source.rate_hz)
    else:
        np.save(events / "channels.npy", np.abs(state).astype("<u2"))
    structure = json.dumps(_structure(source, version, modern, stream, ttl), indent=1)
    (recording / "structure.oebin").write_text(structure, encoding="utf-8", newline="\n")


def _write_times(path: Path, source: Source, *, seconds: bool) -> None:
    dtype = "<f8" if seconds else "<i8"
    with path.open("wb") as file:
        header = {"descr": dtype, "fortran_order": False, "shape": (source.n_rows,)}
        np.lib.format.write_array_header_1_0(file, header)
        for start, stop in source.chunks():
            counters = np.arange(start, stop) + source.first_counter
            (counters / source.rate_hz if seconds else counters).astype(dtype).tofile(file)


def _structure(source: Source, version: str, modern: bool, stream: str, ttl: str) -> dict[str, Any]:
    kinds = [
        ("CH", source.n_electrodes, MICROVOLTS_PER_BIT, "uV"),
        ("AUX", 1, 0.0000374, "mV"),
        ("ADC", source.n_adc, VOLTS_PER_BIT, "V"),
    ]
    channels = [
        {"channel_name": f"{prefix}{i + 1}", "description": "Simulated", "bit_volts": gain, "units": units}
        | ({"type": kind} if modern else {})
        for kind, (prefix, count, gain, units) in enumerate(kinds)
        for i in range(count)
    ]
    shared = {"sample_rate": source.rate_hz} | ({"stream_name": "Rhythm Data"} if modern else {})
    continuous = {
        "folder_name": f"{stream}/",
        "source_processor_id": 100,
        "num_channels": len(channels),
        "channels": channels,
    }
    events = {"folder_name": f"{ttl}/", "channel_name": "TTL Input", "type": "int16"}
    return {
        "GUI version": version,
        "continuous": [continuous | shared],
        "events": [events | shared | ({"initial_state": 0} if modern else {"num_channels": 16})],
        "spikes": [],
    }
