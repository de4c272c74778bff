"""Stored samples as lazy spikeinterface recordings, which can be sent to worker processes."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from spikeinterface.core import BaseRecording, BaseRecordingSegment, concatenate_recordings, read_binary

from ephys_opto.io.raw.stored import Bank, Span, Store


class BlockRecording(BaseRecording):
    """Samples in blocks or in several files, with nothing padded in and no invalid sample let through.

    neo fills pauses with zeros, keeps the unused end of short records and fails on a cut-off block.
    """

    def __init__(
        self, stores: list[dict[str, Any]], n_rows: int, sampling_frequency: float, channel_ids: list[str]
    ) -> None:
        super().__init__(sampling_frequency, channel_ids, "int16")
        self.add_recording_segment(_Segment([Store(**store) for store in stores], n_rows, sampling_frequency))
        self._kwargs = {
            "stores": stores,
            "n_rows": n_rows,
            "sampling_frequency": sampling_frequency,
            "channel_ids": channel_ids,
        }


class _Segment(BaseRecordingSegment):
    def __init__(self, stores: list[Store], n_rows: int, rate_hz: float) -> None:
        super().__init__(sampling_frequency=rate_hz)
        self._stores, self._n_rows = stores, n_rows
        sizes = [len(store.columns) for store in stores]
        self._store_of = np.repeat(np.arange(len(stores)), sizes)
        self._place = np.concatenate([np.arange(size) for size in sizes])

    def get_num_samples(self) -> int:
        return self._n_rows

    def get_traces(
        self, start_frame: int | None = None, end_frame: int | None = None, channel_indices: Any = None
    ) -> NDArray[np.int16]:
        start, stop, _ = slice(start_frame, end_frame).indices(self._n_rows)
        wanted = np.arange(len(self._place))
        if channel_indices is not None:
            wanted = wanted[channel_indices if isinstance(channel_indices, slice) else list(channel_indices)]
        traces = np.empty((max(stop - start, 0), len(wanted)), dtype=np.int16)
        for index in np.unique(self._store_of[wanted]):
            here = np.flatnonzero(self._store_of[wanted] == index)
            samples = self._stores[index].read(start, stop, self._place[wanted[here]])
            if len(here) == len(wanted):
                return samples
            traces[:, here] = samples
        return traces


def as_recording(banks: Sequence[Bank], rate_hz: float) -> BaseRecording:
    """Banks with the same channels, end to end in one segment."""
    first = banks[0]
    spans = [_open(span, list(first.names), rate_hz) for bank in banks for span in bank.spans if span.n_rows]
    recording = spans[0] if len(spans) == 1 else concatenate_recordings(spans)
    recording.set_channel_gains(np.array(first.gains_uv, dtype=float))
    recording.set_channel_offsets(np.array(first.offsets_uv or [0.0] * len(first.names)))
    return recording


def _open(span: Span, names: list[str], rate_hz: float) -> BaseRecording:
    store = span.stores[0]
    if len(span.stores) == 1 and (store.block_samples, store.dtype, store.repeat) == (1, "<i2", 1):
        whole = read_binary(store.file_path, rate_hz, "int16", store.block_words)
        return whole.select_channels(list(store.columns)).rename_channels(names).frame_slice(0, span.n_rows)
    stores = [{field.name: getattr(store, field.name) for field in fields(store)} for store in span.stores]
    return BlockRecording(stores, span.n_rows, rate_hz, names)
