"""Write Neuralynx files."""

from pathlib import Path

import numpy as np

from ephys_opto.arrays import Ints
from ephys_opto.io.raw.neuralynx import RECORD, RECORD_SAMPLES
from ephys_opto.io.raw.neuralynx_events import EVENT, HEADER_BYTES, TTL_ID
from ephys_opto.simulate.writers.source import MICROVOLTS_PER_BIT, VOLTS_PER_BIT, Source


def write(folder: Path, source: Source) -> None:
    """Write a .ncs file for each channel, inverted as is Cheetah's default, and Events.nev."""
    volts = {f"CSC{i + 1}": MICROVOLTS_PER_BIT / 1e6 for i in range(source.n_electrodes)}
    volts |= {f"ADC{i + 1}": VOLTS_PER_BIT for i in range(source.n_adc)}
    for i, (name, gain) in enumerate(volts.items()):
        values = {
            "SamplingFrequency": f"{source.rate_hz:.10g}",
            "ADMaxValue": 32767,
            "ADBitVolts": f"{gain:.15f}",
            "NumADChannels": 1,
            "ADChannel": i,
            "InputRange": round(gain * 32767e6),
            "InputInverted": True,
        }
        (folder / f"{name}.ncs").write_bytes(_header(name, "NCS", RECORD.itemsize, values))
    for start, stop in source.chunks(block=RECORD_SAMPLES):
        first = np.arange(start, stop, RECORD_SAMPLES)
        records = np.zeros(len(first), dtype=RECORD)
        records["stamp"], records["rate"] = _stamps(source, first), round(source.rate_hz)
        records["n"] = np.minimum(source.n_rows - first, RECORD_SAMPLES)
        samples = -np.maximum(np.hstack([source.electrodes(start, stop), source.adc(start, stop)]), -32767)
        for i, name in enumerate(volts):
            records["channel"], records["samples"] = i, samples[:, i].reshape(-1, RECORD_SAMPLES)
            with (folder / f"{name}.ncs").open("ab") as file:
                records.tofile(file)

    row, _, word = source.edges()
    # Lines that change at one sample share a record, unless that would hide a pulse of no width.
    before = np.append(0, word[:-1])
    hidden = (before ^ word)[:-1] == (before ^ word)[1:]
    logged = np.append((np.diff(row) > 0) | hidden, True)[: len(row)]
    row, word = row[logged], word[logged]
    events = np.zeros(len(row) + 2, dtype=EVENT)
    events["stamp"] = _stamps(source, np.concatenate([[0], row, [source.n_rows]]))
    events["id"], events["word"][1:-1] = [19, *[TTL_ID] * len(row), 19], word
    texts = [f"TTL Input on AcqSystem1_0 board 0 port 0 value (0x{value:04X})." for value in word]
    events["text"] = ["Starting Recording", *texts, "Stopping Recording"]
    (folder / "Events.nev").write_bytes(_header("Events", "Event", EVENT.itemsize, {}) + events.tobytes())


def _stamps(source: Source, rows: Ints) -> Ints:
    return np.rint((rows + source.first_counter) * 1e6 / source.rate_hz).astype(np.int64)


def _header(name: str, kind: str, record_bytes: int, values: dict[str, object]) -> bytes:
    common = {
        "FileType": kind,
        "FileVersion": "3.4",
        "RecordSize": record_bytes,
        "TimeCreated": "2024/01/01 12:00:00",
        "TimeClosed": "2024/01/01 13:00:00",
        "ApplicationName": 'Cheetah "6.4.1"',
        "AcquisitionSystem": "AcqSystem1 DigitalLynxSX",
        "AcqEntName": name,
    }
    lines = ["######## Neuralynx Data File Header", *(f"-{k} {v}" for k, v in (common | values).items()), ""]
    return "\r\n".join(lines).encode().ljust(HEADER_BYTES, b"\0")
