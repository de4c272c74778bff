"""MClust's .t files: one unit each, in tenths of a millisecond on the acquisition clock."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ephys_opto.arrays import Ints
from ephys_opto.errors import InputError
from ephys_opto.io.sorted import clock, common
from ephys_opto.io.text import read_bytes
from ephys_opto.io.types import RawRecording, SortedSpikes

SUFFIXES = (".t", ".t32", ".t64")
_TICKS_PER_S = 10_000
_MAX_HEADER_BYTES = 65_536
_HEADER_END = re.compile(rb"%%ENDHEADER\r?\n")
_TETRODE = re.compile(r"(?:TT|Sc|Tetrode|ch)_?([0-9]{1,4})", re.IGNORECASE)


def holds(names: Collection[str]) -> bool:
    return any(Path(name).suffix.lower() in SUFFIXES for name in names)


def read(path: Path, recording: RawRecording | None, sample_rate_hz: float | None) -> SortedSpikes:
    """The units of a folder, or of one file, named after their files."""
    files = common.files_of(path, SUFFIXES)
    warnings: list[str] = []
    if path.is_dir() and (doubtful := common.files_of(path, ("._t", "._t32", "._t64"))):
        warnings.append(
            f"{len(doubtful)} MClust ._t files, the ending for doubtful clusters, were not read. "
            "To include one, rename it to .t."
        )
    trains = [parse(read_bytes(file, common.MAX_FILE_BYTES), file, warnings) for file in files]
    ticks = np.concatenate(trains)
    if recording is not None and recording.format == "neuralynx":
        times = clock.from_stamps(ticks * 100, recording, path, warnings)
    else:
        times = clock.from_seconds(ticks / _TICKS_PER_S, recording, path, warnings)
    tetrodes = [_TETRODE.findall(file.stem) for file in files]
    info = {"group": [int(found[-1]) for found in tetrodes]} if all(tetrodes) else {}
    ids = [file.stem for file in files]
    return common.assemble(
        "MClust", path, ids, common.positions(trains), times, info=info, files=files, warnings=warnings
    )


def parse(data: bytes, path: Path, warnings: list[str]) -> Ints:
    """The ticks of one file."""
    end = _HEADER_END.search(data, 0, _MAX_HEADER_BYTES)
    if not data.startswith(b"%%BEGINHEADER") or end is None:
        raise InputError(path, "it has no MClust header", "Write the file again from MClust, or move it away")
    body = data[end.end() :]
    width = {".t32": 4, ".t64": 8}.get(path.suffix.lower()) or _width(body)
    if len(body) % width:
        warnings.append(f"{path.name} ends in the middle of a spike, which was left out.")
    ticks = np.frombuffer(body, f">u{width}", len(body) // width)
    if np.any(ticks[1:] < ticks[:-1]) or np.any(ticks >= 1e15):
        raise InputError(path, "its times are out of order or out of range", "Write it again from MClust")
    if width == 4 and np.any(ticks == 2**32 - 1):
        raise InputError(path, "its times overflowed 32 bits", "Write .t64 files from MClust")
    return ticks.astype(np.int64)


def _width(body: bytes) -> int:
    """MClust 4 can write 64 bits under the same ending. Every other word is then a small high half."""
    words = np.frombuffer(body, ">u4", len(body) // 4)
    if len(words) == 2:
        return 8 if words[0] == 0 else 4
    return 8 if len(words) > 2 and words[2] < words[1] and words[2] - np.int64(words[0]) in (0, 1) else 4
