"""Write Intan's RHD files in their three layouts, and RHS files."""

import struct
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephys_opto.io.raw.intan_header import RHD_MAGIC, RHS_MAGIC
from ephys_opto.simulate.writers.source import AUX_LEVEL, Source

_BLOCK = 128
_AUX = ["A-AUX1", "A-AUX2", "A-AUX3"]


def write_attached(folder: Path, source: Source, *, rhs: bool = False, split: bool = False) -> None:
    """Write the header and data in one file or, if `split`, in one for each minute and at least three."""
    n_blocks = -(-source.n_rows // _BLOCK)
    file_rows = _BLOCK * (
        max(min(n_blocks // 3, round(60 * source.rate_hz / _BLOCK)), 1) if split else n_blocks
    )
    for i, first in enumerate(range(0, source.n_rows, file_rows)):
        date = datetime(2024, 1, 1, 12) + timedelta(minutes=i)
        with (folder / f"simulated_{date:%y%m%d_%H%M%S}.{'rhs' if rhs else 'rhd'}").open("wb") as file:
            file.write(_header(source, rhs))
            for start, stop in source.chunks(first, min(first + file_rows, source.n_rows), block=_BLOCK):
                n = (stop - start) // _BLOCK
                amplifier = _blocks(_unsigned(source.electrodes(start, stop)))
                aux = np.full((n, len(_AUX) * _BLOCK // 4), AUX_LEVEL, dtype="<u2")
                parts = [
                    _counters(source, start, stop).view("<u2").reshape(n, -1),
                    amplifier,
                    # An RHS file has DC amplifiers and stimulation currents where an RHD file has AUX.
                    *([np.full_like(amplifier, 512), np.zeros_like(amplifier)] if rhs else [aux]),
                    _blocks(_unsigned(source.adc(start, stop))),
                    source.words(start, stop).reshape(n, -1),
                ]
                np.hstack(parts).astype("<u2").tofile(file)


def write_per_signal(folder: Path, source: Source) -> None:
    """Write info.rhd and a .dat file for each kind of signal."""
    (folder / "info.rhd").write_bytes(_header(source, rhs=False))
    for start, stop in source.chunks():
        arrays: dict[str, NDArray[Any]] = {
            "time": _counters(source, start, stop),
            "amplifier": source.electrodes(start, stop),
            "auxiliary": np.full((stop - start, len(_AUX)), AUX_LEVEL, dtype="<u2"),
            "analogin": _unsigned(source.adc(start, stop)),
            "digitalin": source.words(start, stop),
        }
        _append(folder, arrays, start)


def write_per_channel(folder: Path, source: Source) -> None:
    """Write info.rhd and a .dat file for each channel."""
    (folder / "info.rhd").write_bytes(_header(source, rhs=False))
    for start, stop in source.chunks():
        words = source.words(start, stop)
        arrays: dict[str, NDArray[Any]] = {"time": _counters(source, start, stop)}
        arrays |= {f"amp-A-{i:03}": each for i, each in enumerate(source.electrodes(start, stop).T)}
        arrays |= {f"aux-{name}": np.full(stop - start, AUX_LEVEL, dtype="<u2") for name in _AUX}
        adc = _unsigned(source.adc(start, stop))
        arrays |= {f"board-ANALOG-IN-{i + 1:02}": each for i, each in enumerate(adc.T)}
        arrays |= {f"board-DIGITAL-IN-{line:02}": words >> (line - 1) & 1 for line in _lines(source)}
        _append(folder, arrays, start)


def _append(folder: Path, arrays: dict[str, NDArray[Any]], start: int) -> None:
    for name, array in arrays.items():
        with (folder / f"{name}.dat").open("ab" if start else "wb") as file:
            file.write(array.tobytes())


def _counters(source: Source, start: int, stop: int) -> NDArray[np.int32]:
    return (np.arange(start, stop) + source.first_counter).astype("<i4")


def _unsigned(samples: NDArray[np.int16]) -> NDArray[np.uint16]:
    return (samples.astype(np.int32) + 32768).astype("<u2")


def _blocks(samples: NDArray[np.uint16]) -> NDArray[np.uint16]:
    """From samples × channels to blocks that hold one channel after another."""
    return (
        samples.reshape(-1, _BLOCK, samples.shape[1]).transpose(0, 2, 1).reshape(len(samples) // _BLOCK, -1)
    )


def _lines(source: Source) -> list[int]:
    return sorted(int(line) for line in source.ttl) or [1]


def _text(text: str) -> bytes:
    return struct.pack("<I", 2 * len(text)) + text.encode("utf-16-le")


def _header(source: Source, rhs: bool) -> bytes:
    """That of a recording controller with version 3 of the software."""
    if rhs:
        settings = (
            1,
            1.0,
            0.1,
            1000.0,
            7500.0,
            1.0,
            0.1,
            1000.0,
            7500.0,
            0,
            1000.0,
            1000.0,
            0,
            0,
            1e-6,
            1e-6,
            0,
        )
        head = struct.pack("<Ihhfh8fh2f2h3f", RHS_MAGIC, 3, 0, source.rate_hz, *settings)
    else:
        filters = (1, 1.0, 0.1, 7500.0, 1.0, 0.1, 7500.0, 0, 1000.0, 1000.0)
        head = struct.pack("<Ihhfh6fh2f", RHD_MAGIC, 3, 0, source.rate_hz, *filters)
    head += _text("Simulated") + _text("") * 2
    head += struct.pack("<hh", 1, 14) if rhs else struct.pack("<hh", 0, 13)
    electrodes = [(f"A-{i:03}", i, 0) for i in range(source.n_electrodes)]
    groups = {
        "A": electrodes + ([] if rhs else [(name, i, 1) for i, name in enumerate(_AUX)]),
        "ANALOG-IN": [(f"ANALOG-IN-{i + 1:02}", i, 3) for i in range(source.n_adc)],
        "DIGITAL-IN": [(f"DIGITAL-IN-{line:02}", line - 1, 5 if rhs else 4) for line in _lines(source)],
    }
    head += _text("Hardware") + struct.pack("<h", len(groups))
    for prefix, channels in groups.items():
        head += _text(prefix) * 2 + struct.pack("<3h", 1, len(channels), len(electrodes) * (prefix == "A"))
        for name, order, kind in channels:
            head += (
                _text(name) * 2 + struct.pack("<5h", order, order, kind, 1, order) + bytes(20 if rhs else 18)
            )
    return head
