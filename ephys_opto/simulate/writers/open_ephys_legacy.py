"""Write the legacy Open Ephys format."""

from pathlib import Path

import numpy as np

from ephys_opto.io.raw.open_ephys_legacy import EVENT, HEADER_BYTES, MARKER, RECORD, RECORD_SAMPLES, TTL_TYPE
from ephys_opto.simulate.writers.source import MICROVOLTS_PER_BIT, VOLTS_PER_BIT, Source


def write(folder: Path, source: Source) -> None:
    """Write a .continuous file for each channel, and all_channels.events."""
    gains = {f"CH{i + 1}": MICROVOLTS_PER_BIT for i in range(source.n_electrodes)}
    gains |= {"AUX1": 0.0000374} | {f"ADC{i + 1}": VOLTS_PER_BIT for i in range(source.n_adc)}
    paths = [folder / f"100_{name}.continuous" for name in gains]
    for path, (name, gain) in zip(paths, gains.items(), strict=True):
        path.write_bytes(_header(source, name, "Continuous", gain))
    for start, stop in source.chunks(block=RECORD_SAMPLES):
        records = np.zeros((stop - start) // RECORD_SAMPLES, dtype=RECORD)
        records["counter"] = np.arange(start, stop, RECORD_SAMPLES) + source.first_counter
        records["n"], records["marker"] = RECORD_SAMPLES, MARKER
        for path, samples in zip(paths, source.with_aux(start, stop).T, strict=True):
            records["samples"] = samples.reshape(-1, RECORD_SAMPLES)
            with path.open("ab") as file:
                records.tofile(file)

    row, state, _ = source.edges()
    events = np.zeros(len(row), dtype=EVENT)
    events["counter"], events["type"], events["processor"] = row + source.first_counter, TTL_TYPE, 100
    events["rising"], events["line"] = state > 0, np.abs(state) - 1
    (folder / "all_channels.events").write_bytes(_header(source, "Events", "Event", 1) + events.tobytes())


def _header(source: Source, channel: str, kind: str, gain: float) -> bytes:
    values = {
        "format": "'Open Ephys Data Format'",
        "version": 0.4,
        "header_bytes": HEADER_BYTES,
        "description": "'Simulated'",
        "date_created": "'1-Jan-2024 120000'",
        "channel": f"'{channel}'",
        "channelType": f"'{kind}'",
        "sampleRate": f"{source.rate_hz:.10g}",
        "blockLength": RECORD_SAMPLES,
        "bufferSize": RECORD_SAMPLES,
        "bitVolts": gain,
    }
    return "".join(f"header.{key} = {value};\n" for key, value in values.items()).encode().ljust(HEADER_BYTES)
