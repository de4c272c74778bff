"""Write a signal and its TTL pulses as an acquisition system would."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ephys_opto.arrays import Floats, Ints
from ephys_opto.simulate.writers import intan, neuralynx, open_ephys, open_ephys_legacy
from ephys_opto.simulate.writers.source import Source

if TYPE_CHECKING:
    from spikeinterface.core import BaseRecording

_WRITERS: dict[str, Callable[[Path, Source], None]] = {
    "open_ephys": partial(open_ephys.write, version="1.0.1"),
    "open_ephys_0.5": partial(open_ephys.write, version="0.5.5"),
    "open_ephys_0.4": partial(open_ephys.write, version="0.4.6"),
    "open_ephys_legacy": open_ephys_legacy.write,
    "intan": intan.write_attached,
    "intan_per_signal": intan.write_per_signal,
    "intan_per_channel": intan.write_per_channel,
    "intan_split": partial(intan.write_attached, split=True),
    "intan_rhs": partial(intan.write_attached, rhs=True),
    "neuralynx": neuralynx.write,
}
FORMATS = tuple(_WRITERS)


def write_recording(
    format: str,
    folder: Path,
    signal: "BaseRecording",
    ttl: dict[int, tuple[Ints, Ints]],
    *,
    first_counter: int = 0,
    analog: dict[int, Floats] | None = None,
) -> None:
    """Write one recording. Formats that store only whole blocks fill the last one with zeros.

    Parameters
    ----------
    format
        One of ``FORMATS``.
    folder
        Where to write.
    signal
        The electrodes, as int16 at 0.195 µV a bit. They are read in chunks.
    ttl
        By line, from 1 to 16, the first high row and the first low row of each pulse.
    first_counter
        The acquisition counter at the first sample.
    analog
        By analog input, from 1, its volts at each row. There is always one such input, and an
        auxiliary one where the system has them. Intan calls the first ``ANALOG-IN-01``, the others ``ADC1``.
    """
    if format not in _WRITERS:
        raise ValueError(f"Unknown format {format!r}; choose one of {', '.join(FORMATS)}.")
    if signal.get_dtype() != np.int16:
        raise ValueError(f"The signal must be int16, not {signal.get_dtype()}.")
    for line, (onset, offset) in ttl.items():
        if not 1 <= line <= 16 or (np.diff(np.column_stack([onset, offset]).ravel(), prepend=0) < 0).any():
            raise ValueError(f"Line {line} must be from 1 to 16, with pulses in order that do not overlap.")
    folder.mkdir(parents=True, exist_ok=True)
    _WRITERS[format](folder, Source(signal, ttl, analog or {}, first_counter))
