"""A simulated extracellular signal, computed block by block as it is read."""

from dataclasses import dataclass

import numpy as np
from spikeinterface.core import BaseRecording, BaseRecordingSegment

from ephys_opto.arrays import Floats
from ephys_opto.simulate.experiment import Experiment
from ephys_opto.simulate.shapes import ARTIFACT_SHAPES, SPIKE_SPAN_MS, spike_shape

UV_PER_BIT = 0.195
#: White noise of each channel, and noise that all channels share; µV rms.
NOISE_UV, SHARED_NOISE_UV = 9.0, 3.0
_BLOCK = 2**15
_LFP_STEP = 8


@dataclass(frozen=True)
class Rig:
    """How an experiment is recorded. Contacts are tetrodes if `pitch_um` is None, and else in a line."""

    n_channels: int = 4
    pitch_um: float | None = None
    sample_rate_hz: float = 30000
    #: The artifact on the worst channel at the highest power.
    artifact_uv: float = 0
    artifact_shape: str = "decay"

    def __post_init__(self) -> None:
        if self.n_channels < 1 or (self.pitch_um is None and self.n_channels % 4):
            raise ValueError(f"n_channels must be positive, in fours for tetrodes; got {self.n_channels}.")
        if self.artifact_shape not in ARTIFACT_SHAPES:
            raise ValueError(
                f"Unknown artifact shape {self.artifact_shape!r}. Choose from {', '.join(ARTIFACT_SHAPES)}."
            )

    @property
    def depth_um(self) -> Floats:
        return np.arange(self.n_channels, dtype=np.float64) * (self.pitch_um or 0)


class SimulatedSignal(BaseRecording):
    """Noise, spikes, field potential and light artifacts, as int16. Any chunking gives the same samples."""

    def __init__(self, experiment: Experiment, rig: Rig, seed: int = 0) -> None:
        super().__init__(rig.sample_rate_hz, [f"CH{i + 1}" for i in range(rig.n_channels)], "int16")
        self.add_recording_segment(_Segment(experiment, rig, seed))
        self.set_channel_gains(UV_PER_BIT)
        self.set_channel_offsets(0.0)
        self._serializability.update(json=False, pickle=False)


def _footprints(experiment: Experiment, rig: Rig, rng: np.random.Generator) -> Floats:
    """Each unit's size on each channel, units × channels, 1 at most."""
    n_units = len(experiment.trains)
    if rig.pitch_um is not None:
        depth = rig.depth_um[-1] * (np.arange(n_units) + 0.5) / max(n_units, 1)
        if "depth_um" in experiment.truth:
            given = experiment.truth["depth_um"].to_numpy(float)
            depth = np.where(np.isfinite(given), given, depth)
        size = (1 + ((rig.depth_um - depth[:, None]) / 35) ** 2) ** -1.5
        return size / size.max(axis=1, keepdims=True)
    size = np.zeros((n_units, rig.n_channels))
    for unit in range(n_units):
        turn, tetrode = divmod(unit, rig.n_channels // 4)
        wires = rng.uniform(0.1, 0.4, 4)
        wires[(turn + turn // 4) % 4] = 0.85  # after the first four units, a second large wire
        wires[turn % 4] = 1
        size[unit, 4 * tetrode : 4 * tetrode + 4] = wires
    return size


class _Segment(BaseRecordingSegment):
    def __init__(self, experiment: Experiment, rig: Rig, seed: int) -> None:
        super().__init__(sampling_frequency=rig.sample_rate_hz)
        self.rig, self.seed, self.lfp = rig, seed, experiment.lfp
        rate, rng = rig.sample_rate_hz, np.random.default_rng([seed, 0])
        self.n_rows = round(experiment.duration_s * rate)
        self.lags = np.arange(-round(SPIKE_SPAN_MS[0] * rate / 1e3), round(SPIKE_SPAN_MS[1] * rate / 1e3))
        classes = experiment.truth.get("waveform_class", [""] * len(experiment.trains))
        self.templates = [
            np.outer(
                spike_shape(self.lags / rate * 1e3, str(name) == "narrow", rng.uniform(0.92, 1.08)),
                rng.uniform(120, 200) * footprint,
            ).astype(np.float32)
            for name, footprint in zip(classes, _footprints(experiment, rig, rng), strict=True)
        ]
        self.spike_rows = [np.round(train * rate).astype(np.int64) for train in experiment.trains]

        # Each electrode has its own size and time constant, so no one waveform fits them all.
        self.artifact_stretch = rng.uniform(0.9, 1.1, rig.n_channels)
        gain = rng.uniform(0.6, 1, rig.n_channels)
        self.shape, offset_size, self.artifact_ms = ARTIFACT_SHAPES[rig.artifact_shape]
        peak = np.abs(self.shape(np.arange(0, 5, 0.005))).max()
        self.artifact_gain = rig.artifact_uv / peak * gain / gain.max()
        self.edge_s = self.edge_size = np.empty(0)
        if rig.artifact_uv and len(pulses := experiment.pulses):
            power = np.asarray(pulses.get("power_mw", np.ones(len(pulses))), dtype=float)
            power = np.nan_to_num(power / np.nanmax(power, initial=1e-12), nan=1.0)
            self.edge_s = np.concatenate([pulses["onset_s"], pulses["onset_s"] + pulses["duration_s"]])
            self.edge_size = np.concatenate([power, offset_size * power])
        self.last: tuple[int, np.ndarray] = (-1, np.empty(0))

    def get_num_samples(self) -> int:
        return self.n_rows

    def get_traces(
        self, start_frame: int | None, end_frame: int | None, channel_indices: slice | np.ndarray | None
    ) -> np.ndarray:
        start, stop = start_frame or 0, self.n_rows if end_frame is None else end_frame
        first = start // _BLOCK
        blocks = [self._block(index) for index in range(first, max((stop - 1) // _BLOCK, first) + 1)]
        traces = np.concatenate(blocks)[start - first * _BLOCK : stop - first * _BLOCK]
        return traces if channel_indices is None else traces[:, channel_indices]

    def _block(self, index: int) -> np.ndarray:
        if (last := self.last)[0] == index:
            return last[1]
        rng = np.random.default_rng([self.seed, 1, index])
        uv = NOISE_UV * rng.standard_normal((_BLOCK, self.rig.n_channels), dtype=np.float32)
        uv += SHARED_NOISE_UV * rng.standard_normal((_BLOCK, 1), dtype=np.float32)
        for add in (self._add_spikes, self._add_lfp, self._add_artifacts):
            add(uv, index * _BLOCK)
        block = np.clip(np.rint(uv / UV_PER_BIT), -32767, 32767).astype(np.int16)
        self.last = (index, block)
        return block

    def _add_spikes(self, uv: np.ndarray, start: int) -> None:
        n = len(self.lags)
        for rows, template in zip(self.spike_rows, self.templates, strict=True):
            low, high = np.searchsorted(rows, [start - self.lags[-1], start + _BLOCK - self.lags[0]])
            for at in rows[low:high] + self.lags[0] - start:
                uv[max(at, 0) : at + n] += template[max(-at, 0) : _BLOCK - at]

    def _add_lfp(self, uv: np.ndarray, start: int) -> None:
        if self.lfp is not None:
            time_s = (start + np.arange(0, _BLOCK + 1, _LFP_STEP)) / self.rig.sample_rate_hz
            coarse = self.lfp(time_s, self.rig.depth_um).astype(np.float32)
            slope = np.diff(coarse, axis=0) / _LFP_STEP
            for phase in range(_LFP_STEP):
                uv[phase::_LFP_STEP] += coarse[:-1] + phase * slope

    def _add_artifacts(self, uv: np.ndarray, start: int) -> None:
        per_ms = self.rig.sample_rate_hz / 1e3
        at, length = self.edge_s * self.rig.sample_rate_hz - start, self.artifact_ms * per_ms
        near = (at > -length) & (at < _BLOCK)
        for edge, size in zip(at[near], self.edge_size[near], strict=True):
            rows = np.arange(max(int(np.ceil(edge)), 0), min(int(edge + length), _BLOCK))
            time_ms = (rows[:, None] - edge) / per_ms / self.artifact_stretch
            uv[rows] += size * self.artifact_gain * self.shape(time_ms)
