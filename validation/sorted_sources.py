"""Sorted spikes from other programs: public files, and one set of spikes written in each format."""

import struct
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from ephys_opto.io.recordings import open_recording
from ephys_opto.io.sorted import find_sorted
from ephys_opto.io.types import RawRecording
from ephys_opto.simulate.writers import write_recording
from validation.check import REAL_DATA, Check

TITLE = "Sorted spikes"
RATE_HZ, N_ROWS, FIRST_COUNTER = 30_000, 1024 * 300, 123_904

#: By folder: who published it, its units, and its spikes where they were counted independently.
PUBLIC = {
    "phy_curated": ("Phy, EarendilTheMariner", 404, 379_321),
    "phy_partly_labelled": ("Phy, kwikteam (simulated)", 62, 314),
    "mclust": ("MClust, van der Meer lab", 19, None),
    "nwb": ("NWB, pynapple", 3, 21_354),
    "open_ephys_0.3_legacy": ("Open Ephys .spikes, Jaramillo lab", 1, 4313),
}


def true_rows(n_rows: int = N_ROWS, n_spikes: int = 300) -> list[np.ndarray]:
    """Two units that fire throughout."""
    rng = np.random.default_rng(0)
    return [np.sort(rng.choice(n_rows - 20, n_spikes, replace=False)) + 10 for _ in range(2)]


def flat_recording(folder: Path, format: str, first_counter: int = FIRST_COUNTER) -> RawRecording:
    """About ten seconds of one flat channel, written and opened."""
    from spikeinterface.core import NumpyRecording

    signal = NumpyRecording(np.zeros((N_ROWS, 1), np.int16), RATE_HZ)
    write_recording(format, folder, signal, {}, first_counter=first_counter)
    recording = open_recording(folder)
    assert recording is not None
    return recording


def write_phy(
    folder: Path, trains: list[np.ndarray], params: str | None = f"sample_rate = {RATE_HZ}\n"
) -> Path:
    """As Kilosort does: a column of uint64."""
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "spike_times.npy", np.concatenate(trains).astype(np.uint64)[:, None])
    np.save(folder / "spike_clusters.npy", np.repeat(np.arange(len(trains)), [len(t) for t in trains]))
    if params is not None:
        (folder / "params.py").write_text(params, encoding="utf-8")
    return folder


def write_mclust(folder: Path, ticks: list[np.ndarray], suffix: str = ".t", dtype: str = ">u4") -> None:
    for unit, train in enumerate(ticks, 1):
        header = b"%%BEGINHEADER\n% T-file\n%%ENDHEADER\n"
        (folder / f"TT3_{unit}{suffix}").write_bytes(header + np.round(train).astype(dtype).tobytes())


def write_plexon(path: Path, trains: list[np.ndarray], units: tuple[int, ...] = (1, 2)) -> None:
    """One spike channel and one event channel, stamped at the sample rate."""
    header = bytearray(7504 + 1020 + 296)
    struct.pack_into("<4si", header, 0, b"PLEX", 106)
    struct.pack_into("<12i", header, 136, RATE_HZ, 1, 1, 0, 4, 1, 2020, 1, 1, 0, 0, 0)
    struct.pack_into("<i", header, 188, RATE_HZ)
    struct.pack_into("<4B3H", header, 200, 1, 1, 12, 12, 3000, 5000, 1000)
    struct.pack_into("<32s32x5i", header, 7504, b"sig001", 1, 10, 1, 0, 1)
    struct.pack_into("<32si", header, 7504 + 1020, b"Event001", 1)
    spikes = sorted((int(t), unit) for unit, train in zip(units, trains, strict=True) for t in train)
    blocks = [struct.pack("<HHI4H8x", 1, t >> 32, t & 0xFFFFFFFF, 1, unit, 1, 4) for t, unit in spikes]
    path.write_bytes(header + struct.pack("<HHI4H", 4, 0, 5, 1, 0, 0, 0) + b"".join(blocks))


def write_spikes_files(folder: Path, counters: list[np.ndarray]) -> None:
    """Open Ephys 0.4 records of one channel and four samples."""
    header = f"header.format = 'Open Ephys Data Format'; header.version = 0.4; header.sampleRate = {RATE_HZ};"
    for unit, train in enumerate(counters):
        records = b"".join(struct.pack("<Bqq3H35x", 4, int(counter), 0, 100, 1, 4) for counter in train)
        (folder / f"SE{unit}.spikes").write_bytes(header.encode().ljust(1024) + records)


def write_nwb(path: Path, times_s: list[np.ndarray], **trial_columns: list[float]) -> None:
    """The datasets of a units table, and of trials that start each second and last 0.1 s."""
    import h5py

    with h5py.File(path, "w") as file:
        file["units/id"] = np.arange(len(times_s)) + 7
        file["units/spike_times"] = np.concatenate(times_s)
        file["units/spike_times_index"] = np.cumsum([len(train) for train in times_s]).astype(np.uint16)
        if trial_columns:
            start = np.arange(len(next(iter(trial_columns.values())))) + 1.0
            columns = {"start_time": start, "stop_time": start + 0.1, **trial_columns}
            for name, values in {"id": np.arange(len(start)), **columns}.items():
                file[f"intervals/trials/{name}"] = values
            file["intervals/trials"].attrs["colnames"] = list(columns)


def write_spikeinterface(folder: Path, trains: list[np.ndarray]) -> None:
    from spikeinterface.core import NumpySorting

    NumpySorting.from_unit_dict(dict(enumerate(trains)), RATE_HZ).save(folder=folder / "sorting")


#: Each source as it is stamped: the raw format beside it, and a writer that takes the true rows.
CASES: dict[str, tuple[str, Callable[[Path, list[np.ndarray]], object]]] = {
    "Phy": ("open_ephys", lambda folder, rows: write_phy(folder / "kilosort4", rows)),
    "spikeinterface": ("intan", write_spikeinterface),
    "MClust": ("neuralynx", lambda f, rows: write_mclust(f, [(r + FIRST_COUNTER) / 3 for r in rows])),
    "Plexon": ("open_ephys", lambda folder, rows: write_plexon(folder / "a.plx", rows)),
    "NWB, from the first sample": (
        "intan",
        lambda f, rows: write_nwb(f / "a.nwb", [r / RATE_HZ for r in rows]),
    ),
    "NWB, acquisition clock": (
        "open_ephys",
        lambda folder, rows: write_nwb(folder / "a.nwb", [(r + FIRST_COUNTER) / RATE_HZ for r in rows]),
    ),
    "Open Ephys .spikes": (
        "open_ephys_legacy",
        lambda folder, rows: write_spikes_files(folder, [r + FIRST_COUNTER for r in rows]),
    ),
}


def worst_error(case: str, folder: Path) -> float:
    """The largest error of a spike time, in samples."""
    format, write = CASES[case]
    recording, rows = flat_recording(folder, format), true_rows()
    write(folder, rows)
    spikes = find_sorted(folder, recording, source=".")
    assert spikes is not None
    pairs = zip(spikes.trains, rows, strict=True)
    return max(np.abs(train * recording.sample_rate_hz - true).max() for train, true in pairs)


def _clocks() -> Check:
    rows = []
    for case, (format, _) in CASES.items():
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            rows.append((case, format, f"{worst_error(case, Path(folder)):.1f}"))
    return Check(
        "Spike times on the session's clock",
        "simulated",
        "The same 600 spikes in each format, beside a 30 kHz recording whose counter starts at 123,904.",
        pd.DataFrame(rows, columns=["Source", "Recording", "Largest error (samples)"]),
        "MClust stores tenths of a millisecond, which are three samples. The Plexon reader "
        "has not met a real file: the tests check it against neo's on a simulated file.",
    )


def _public() -> Check:
    rows = []
    for name, (source, n_units, n_spikes) in PUBLIC.items():
        rate_hz = RATE_HZ if name == "phy_curated" else None
        spikes = find_sorted(REAL_DATA / "formats" / name, None, sample_rate_hz=rate_hz)
        assert spikes is not None
        found = f"{sum(map(len, spikes.trains)):,}"
        rows.append((source, len(spikes.unit_ids), n_units, found, f"{n_spikes:,}" if n_spikes else ""))
    return Check(
        "Public sortings",
        "real recording",
        "Files that other people's programs wrote, against direct counts.",
        pd.DataFrame(
            rows, columns=["Files", "Units read", "Units expected", "Spikes read", "Spikes expected"]
        ),
    )


def run() -> list[Check]:
    return [_clocks(), *([_public()] if REAL_DATA.is_dir() else [])]
