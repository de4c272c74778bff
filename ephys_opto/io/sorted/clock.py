"""From a sorting's own times to the session's clock. A spike outside the recording becomes NaN."""

from pathlib import Path

import numpy as np

from ephys_opto.arrays import Bools, Floats, Ints
from ephys_opto.errors import InputError
from ephys_opto.io.types import RawRecording

#: Nominal and calibrated rates of one clock differ by less than this fraction.
_SAME_RATE = 1e-3
#: A sorted file may differ in length from the recording by this many rows: two blocks, cut or filled up.
_LAST_BLOCKS = 2048
#: Sorters put a few spikes just past the ends. More than this fraction means another recording.
_STRAY_FRACTION = 0.01
#: Filters ring for this long into a stretch of zeros, s.
_RINGING_S = 0.01
#: Spikes needed in a pause, or expected there, to tell whether the sorter saw it.
_EVIDENCE = 20
_OWN_TIMES = "or give the spikes as spikes.csv, in seconds from the first sample"


def choose_rate(
    stated_hz: float | None, setting_hz: float | None, recording: RawRecording | None, path: Path
) -> float:
    """The recording's rate, else the setting, else the sorting's own. Those that are known must agree."""
    known = {
        "the recording": recording.sample_rate_hz if recording else None,
        "spikes.sample_rate_hz": setting_hz,
        "the sorting": stated_hz,
    }
    rates = {name: rate for name, rate in known.items() if rate is not None}
    if not rates:
        raise InputError(
            path,
            "its spike times are in samples, and there is no params.py or recording to give their rate",
            "Set sample_rate_hz under [spikes] in session.toml",
        )
    if max(rates.values()) > min(rates.values()) * (1 + _SAME_RATE):
        raise InputError(
            path,
            "the sample rates disagree: "
            + ", ".join(f"{rate:g} Hz in {name}" for name, rate in rates.items()),
            "Correct the wrong one, and check that this sorting is of this recording",
        )
    return next(iter(rates.values()))


def from_rows(
    rows: Ints,
    rate_hz: float,
    recording: RawRecording | None,
    path: Path,
    warnings: list[str],
    *,
    n_sorted_rows: int | None = None,
) -> Floats:
    """Seconds of rows of the sorted file, whose length is `n_sorted_rows` if that is known."""
    inside = (rows >= 0) & (rows < (n_sorted_rows or np.inf))
    if recording is not None and len(rows):
        if _was_padded(rows, recording, n_sorted_rows, path):
            rows = _unpad(rows, recording)
            warnings.append(
                f"{path.name} was sorted with the recording's pauses filled with zeros. "
                "The pauses were taken out of its spike times."
            )
        elif n_sorted_rows is not None and abs(n_sorted_rows - recording.n_rows) > _LAST_BLOCKS:
            raise InputError(
                path,
                f"the sorted file has {n_sorted_rows:,} samples and the recording {recording.n_rows:,}, "
                "so its spikes cannot be placed in time",
                f"Sort the whole recording and nothing else, {_OWN_TIMES}",
            )
        inside &= (rows >= 0) & (rows < recording.n_rows)
    _report_outside(inside, _STRAY_FRACTION, path, warnings)
    if recording is not None and n_sorted_rows is None:
        _check_coverage(rows[inside], recording, path, warnings)
    return np.where(inside, rows / rate_hz, np.nan)


def from_stamps(
    stamps: Ints, recording: RawRecording, path: Path, warnings: list[str], *, part: int | None = None
) -> Floats:
    """Seconds of the acquisition system's own stamps."""
    rows = recording.to_rows(stamps)
    # Spike files may run on while the signal is paused, and stamps cannot shift, so many may be outside.
    _report_outside(rows >= 0, 0.5, path, warnings)
    return np.where(rows >= 0, rows / recording.sample_rate_hz, np.nan)


def from_seconds(times_s: Floats, recording: RawRecording | None, path: Path, warnings: list[str]) -> Floats:
    """Seconds from a file that does not say whether they count from the first sample or on the system's clock.

    The reading that puts the spikes inside the recording is taken. If both do, the file is refused.
    """
    if not np.all(np.abs(times_s) < 1e11):
        raise InputError(path, "some spike times are not finite, or are far too large", "Save it again")
    if recording is None or not len(times_s):
        return times_s
    rate = recording.sample_rate_hz
    plain = np.where((times_s >= 0) & (times_s < recording.duration_s), times_s, np.nan)
    per_second = 1e6 if recording.format == "neuralynx" else rate
    rows = recording.to_rows(np.round(times_s * per_second).astype(np.int64))
    stamped = np.where(rows >= 0, rows / rate, np.nan)
    lost = [int(np.isnan(reading).sum()) for reading in (plain, stamped)]
    if np.any(np.abs(plain - stamped) > 2 / rate) and abs(lost[0] - lost[1]) < _EVIDENCE:
        raise InputError(
            path,
            "its times could count from the first sample or on the acquisition clock, and these differ by "
            f"up to {np.nanmax(np.abs(plain - stamped)):.4g} s",
            "Give the spikes as spikes.csv, in seconds from the first sample",
        )
    chosen = stamped if lost[1] < lost[0] else plain
    _report_outside(~np.isnan(chosen), _STRAY_FRACTION, path, warnings)
    if chosen is stamped:
        warnings.append(
            f"The times in {path.name} are on the acquisition clock, and were moved to the session's."
        )
    return chosen


def _report_outside(inside: Bools, most: float, path: Path, warnings: list[str]) -> None:
    n_outside = int(np.count_nonzero(~inside))
    if not n_outside:
        return
    count = f"{n_outside:,} of its {len(inside):,} spikes lie outside the recording"
    if n_outside == len(inside) or n_outside > max(most * len(inside), 5):
        raise InputError(
            path,
            f"{count}, so it is of another recording or on another clock",
            f"Check that the two belong together, {_OWN_TIMES}",
        )
    warnings.append(f"{path.name}: {count} and were left out.")


def _check_coverage(rows: Ints, recording: RawRecording, path: Path, warnings: list[str]) -> None:
    """A sorting of one piece counts its rows from that piece, and leaves the end without spikes."""
    if not len(rows):
        return
    last, rate = int(rows.max()), recording.sample_rate_hz
    if len(rows) * (recording.n_rows - last) / (last + 1) < _EVIDENCE:
        return
    ends = f"its last spike is at {last / rate:.1f} s of the recording's {recording.duration_s:.1f} s"
    if len(recording.parts) > 1 and last < max(part.n_rows for part in recording.parts):
        raise InputError(
            path,
            f"{ends}, so it seems to be of only one of the {len(recording.parts)} recordings",
            "Sort them together, or make each its own session",
        )
    if recording.n_rows - last > max(5 * rate, 0.02 * recording.n_rows):
        warnings.append(
            f"{path.name}: {ends}. If only a part was sorted, later trials look silent; "
            "if the start was cut off, every spike time is wrong."
        )


def _pauses(recording: RawRecording) -> tuple[Ints, Ints]:
    """The rows before which neo fills a legacy Open Ephys recording with zeros, and how many."""
    gaps = [gap for gap in recording.gaps if gap.missing_s > 0] if "legacy" in recording.format else []
    lengths = [round(gap.missing_s * recording.sample_rate_hz) for gap in gaps]
    return np.array([gap.row for gap in gaps], dtype=np.int64), np.array(lengths, dtype=np.int64)


def _unpad(rows: Ints, recording: RawRecording) -> Ints:
    """Stored rows of padded ones; -1 inside a pause."""
    at, lengths = _pauses(recording)
    added = np.concatenate([[0], np.cumsum(lengths)])
    begun = np.searchsorted(at + added[:-1], rows, side="right")
    stored = rows - added[begun]
    return np.where(stored >= np.concatenate([[0], at])[begun], stored, -1)


def _was_padded(rows: Ints, recording: RawRecording, n_sorted_rows: int | None, path: Path) -> bool:
    at, lengths = _pauses(recording)
    if not lengths.sum():
        return False
    if n_sorted_rows is not None:
        extra = n_sorted_rows - recording.n_rows
        if extra in (0, lengths.sum()):
            return extra > 0
    # A padded sorting is silent through each pause and runs past the stored end; the other kind does neither.
    margin = round(_RINGING_S * recording.sample_rate_hz)
    starts = at + np.cumsum(lengths) - lengths + margin
    stops = starts + np.maximum(lengths - 2 * margin, 0)
    ordered = np.sort(rows)
    in_pauses = int(np.sum(np.searchsorted(ordered, stops) - np.searchsorted(ordered, starts)))
    past_end = int(np.count_nonzero(rows >= recording.n_rows + margin))
    if in_pauses == 0 and past_end >= _EVIDENCE:
        return True
    if past_end == 0 and in_pauses >= _EVIDENCE:
        return False
    raise InputError(
        path,
        f"the recording has pauses of {lengths.sum() / recording.sample_rate_hz:.3g} s in all, which some "
        "readers fill with zeros, and this sorting does not show whether its signal was filled",
        f"Put the sorted binary file where dat_path in params.py names it, sort again here, {_OWN_TIMES}",
    )
