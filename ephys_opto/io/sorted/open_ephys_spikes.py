"""Open Ephys .spikes files: threshold crossings found while recording, each electrode a multi-unit."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ephys_opto.arrays import Ints
from ephys_opto.errors import InputError
from ephys_opto.io.sorted import clock, common
from ephys_opto.io.types import RawRecording, SortedSpikes

SUFFIXES = (".spikes",)
_HEADER_BYTES = 1024
_AGAIN = "Copy it again from the acquisition computer, or move it away"


def holds(names: Collection[str]) -> bool:
    return any(Path(name).suffix.lower() in SUFFIXES for name in names)


def read(path: Path, recording: RawRecording | None, sample_rate_hz: float | None) -> SortedSpikes:
    """The electrodes of a folder, or of one file, named after their files."""
    files = common.files_of(path, SUFFIXES)
    warnings = [
        "The units are threshold crossings from Open Ephys .spikes files, one multi-unit an electrode. "
        "They are not sorted, and may include light artifacts."
    ]
    stems = {file.stem for file in files}
    if later := [stem for stem in sorted(stems) if re.sub(r"_[0-9]+$", "", stem) in stems - {stem}]:
        raise InputError(
            path,
            f"{later[0]}.spikes is from a later experiment, in which the clock began again",
            "Put the files of each experiment in a session folder of their own",
        )
    parsed = [_parse(file, warnings) for file in files]
    if len({rate for rate, _ in parsed}) > 1:
        raise InputError(path, "its .spikes files differ in sample rate", "Keep those of one stream")
    rate = clock.choose_rate(parsed[0][0], sample_rate_hz, recording, path)
    trains = [counters for _, counters in parsed]
    counters = np.concatenate(trains)
    times = counters / rate if recording is None else clock.from_stamps(counters, recording, path, warnings)
    ids, info = [file.stem for file in files], {"quality": ["mua"] * len(files)}
    return common.assemble(
        "Open Ephys .spikes files",
        path,
        ids,
        common.positions(trains),
        times,
        info=info,
        files=files,
        warnings=warnings,
    )


def _parse(path: Path, warnings: list[str]) -> tuple[float, Ints]:
    """The sample rate, and the acquisition counter of each spike."""
    with common.reading(path, "an Open Ephys spike file"):
        data = np.memmap(path, np.uint8, mode="r")
        header = dict(re.findall(r"header\.(\w+) = ([^;]*);", bytes(data[:_HEADER_BYTES]).decode("latin-1")))
        if "Open Ephys" not in header.get("format", "") or len(data) < _HEADER_BYTES:
            raise InputError(path, "it has no Open Ephys header", _AGAIN)
        version, rate = float(header["version"]), common.positive(float(header["sampleRate"]), "rate", path)
    body = data[_HEADER_BYTES:]
    # Version 0.2 added the recording number; 0.4 a software stamp, sorting fields and wider gains.
    shape_at, fixed, per_channel = (19, 44, 6) if version >= 0.4 else (11, 17 if version >= 0.2 else 15, 4)
    n_channels, n_samples = np.frombuffer(
        bytes(body[shape_at : shape_at + 4]).ljust(4, b"\0"), "<u2"
    ).tolist()
    size = fixed + n_channels * (2 * n_samples + per_channel)
    if len(body) % size:
        warnings.append(f"{path.name} ends in the middle of a spike, which was left out.")
    layout = {
        "names": ["counter", "shape"],
        "formats": ["<i8", "<u4"],
        "offsets": [1, shape_at],
        "itemsize": size,
    }
    records: np.ndarray = np.frombuffer(body, np.dtype(layout), len(body) // size)  # type: ignore[call-overload]
    if np.any(records["shape"] != records["shape"][:1]) or n_channels > 1024 or n_samples > 4096:
        raise InputError(path, "its records are damaged, or change in size", _AGAIN)
    return rate, np.array(records["counter"], dtype=np.int64)
