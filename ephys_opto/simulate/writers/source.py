"""What every writer takes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ephys_opto.arrays import Floats, Ints

if TYPE_CHECKING:
    from spikeinterface.core import BaseRecording

MICROVOLTS_PER_BIT = 0.195
#: The step of the analog inputs, which span ±10.24 V.
VOLTS_PER_BIT = 0.0003125
#: What the auxiliary inputs read, in bits.
AUX_LEVEL = 12_000
_CHUNK_ROWS = 2**16


@dataclass(frozen=True)
class Source:
    """A signal with its TTL pulses and analog inputs."""

    signal: "BaseRecording"
    ttl: dict[int, tuple[Ints, Ints]]
    analog: dict[int, Floats]
    first_counter: int

    @property
    def rate_hz(self) -> float:
        return float(self.signal.get_sampling_frequency())

    @property
    def n_rows(self) -> int:
        return int(self.signal.get_num_samples())

    @property
    def n_electrodes(self) -> int:
        return int(self.signal.get_num_channels())

    @property
    def n_adc(self) -> int:
        return max(self.analog, default=1)

    def chunks(self, start: int = 0, stop: int | None = None, *, block: int = 1) -> Iterator[tuple[int, int]]:
        """Ranges of rows, the last rounded up to a whole `block`."""
        stop = -(-(self.n_rows if stop is None else stop) // block) * block
        return ((row, min(row + _CHUNK_ROWS, stop)) for row in range(start, stop, _CHUNK_ROWS))

    def electrodes(self, start: int, stop: int) -> NDArray[np.int16]:
        """Samples × electrodes, with zeros past the end."""
        traces = self.signal.get_traces(start_frame=start, end_frame=min(stop, self.n_rows))
        return np.pad(traces, ((0, stop - start - len(traces)), (0, 0)))

    def adc(self, start: int, stop: int) -> NDArray[np.int16]:
        """Samples × analog inputs, with zeros past the end."""
        samples = np.zeros((stop - start, self.n_adc), dtype=np.int16)
        for number, volts in self.analog.items():
            bits = np.clip(np.rint(volts[start:stop] / VOLTS_PER_BIT), -32767, 32767)
            samples[: len(bits), number - 1] = bits
        return samples

    def with_aux(self, start: int, stop: int) -> NDArray[np.int16]:
        """Samples × channels: the electrodes, one auxiliary input and the analog inputs."""
        aux = np.full((stop - start, 1), AUX_LEVEL, dtype=np.int16)
        return np.hstack([self.electrodes(start, stop), aux, self.adc(start, stop)])

    def edges(self) -> tuple[Ints, Ints, Ints]:
        """Every edge's row, its line (negative if it falls) and the TTL word after it, in order of time."""
        rows, states = [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)]
        for line, (onset, offset) in self.ttl.items():
            rows.append(np.column_stack([onset, offset]).ravel().astype(np.int64))
            states.append(np.tile([line, -line], len(onset)))
        row, state = np.concatenate(rows), np.concatenate(states)
        order = np.argsort(row, kind="stable")
        row, state = row[order], state[order]
        word = np.cumsum(np.sign(state) * 2 ** (np.abs(state) - 1))
        stored = row < self.n_rows
        return row[stored], state[stored], word[stored]

    def words(self, start: int, stop: int) -> NDArray[np.uint16]:
        """The TTL word at each row."""
        row, _, word = self.edges()
        return np.append(0, word).astype(np.uint16)[
            np.searchsorted(row, np.arange(start, stop), side="right")
        ]
