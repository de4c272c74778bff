"""What the motion check of the sorting found, and the signs of motion in the units themselves."""

from typing import TYPE_CHECKING

import numpy as np

from ephys_opto.arrays import Bools
from ephys_opto.core.text import count
from ephys_opto.session.session import Session
from ephys_opto.signal.motion.correct import can_correct, past_the_ends
from ephys_opto.signal.motion.estimate import MATTERS_UM, Motion, from_arrays, in_the_dark
from ephys_opto.signal.motion.halves import find_halves
from ephys_opto.signal.sorting.sorters import corrects_motion
from ephys_opto.signal.spike_band import has_dense_shank, lit_times_s, no_spike_band
from ephys_opto.stage.stage import Column, Context, Output, Stage
from ephys_opto.stage.unit_columns import is_neuron

if TYPE_CHECKING:
    from spikeinterface.core import BaseRecording

_MAX_LISTED = 8


def _compute(ctx: Context) -> Output:
    output, motions = Output(), _motions(ctx)
    _describe(ctx, motions, output)
    waveforms, light_s = (ctx.upstream["waveforms"].arrays, lit_times_s(ctx.session))
    unit, mean_uv = waveforms["spike_unit"], np.nan_to_num(waveforms["mean_uv"][:, :, 0])
    sign = np.sign(mean_uv[np.arange(len(mean_uv)), np.abs(mean_uv).argmax(axis=1)])
    # Driven hard, a cell fires smaller spikes, so only those in the dark tell whether it moved.
    kept = in_the_dark(waveforms["spike_time_s"], light_s) & waveforms["clear"][unit]
    output.arrays = {
        "time_s": waveforms["spike_time_s"][kept],
        "amplitude_uv": (waveforms["spike_amplitude_uv"] * sign[unit])[kept],
        "unit": unit[kept],
        "followed": _followed(ctx, motions),
    }

    channels = [
        set(names) - {""} if ok else set()
        for names, ok in zip(waveforms["channels"], is_neuron(ctx), strict=True)
    ]
    pairs = find_halves([train[in_the_dark(train, light_s)] for train in ctx.trains], mean_uv, channels)
    output.arrays["halves"] = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    others: list[list[str]] = [[] for _ in ctx.trains]
    for a, b in pairs:
        others[a].append(str(ctx.unit_ids[b]))
        others[b].append(str(ctx.unit_ids[a]))
    output.units["same_cell_as"] = [" ".join(ids) or None for ids in others]
    output.note([not ids for ids in others], "no other unit looks like its other half")
    if pairs:
        listed = "; ".join(f"{ctx.unit_ids[a]} and {ctx.unit_ids[b]}" for a, b in pairs[:_MAX_LISTED])
        output.warnings.append(
            f"In {count(len(pairs), 'pair')} of like units, one takes over where the other stops, as when a cell "
            f"moves: {listed}{'; and others' if len(pairs) > _MAX_LISTED else ''} (see same_cell_as). A pair may be "
            "one cell, or two neighbours: check before you count both. If one is tagged, the other may carry the opsin."
        )
    return output


def _motions(ctx: Context) -> list[Motion]:
    return from_arrays(ctx.upstream["sorting"].arrays) if "sorting" in ctx.upstream else []


def _followed(ctx: Context, motions: list[Motion]) -> Bools:
    """The units whose sorter may have followed them from contact to contact, whatever their amplitude on one."""
    if "sorting" not in ctx.upstream or corrects_motion(ctx.settings.sorting.parameters):
        return np.full(len(ctx.trains), has_dense_shank(ctx.session))
    assert ctx.session.recording is not None and ctx.session.recording.signal is not None
    names = np.array([str(name) for name in ctx.session.recording.signal.channel_ids])
    corrected = [name for motion in motions if motion.corrected for name in names[motion.channels]]
    return np.isin(ctx.upstream["waveforms"].arrays["channels"][:, 0], corrected)


def _describe(ctx: Context, motions: list[Motion], output: Output) -> None:
    known = [motion for motion in motions if len(motion.time_s)]
    if known:
        output.session["motion_um"] = max(motion.range_um for motion in known)
    else:
        output.session_notes.append(_why_unknown(ctx))
    if "sorting" not in ctx.upstream:
        return
    output.session["motion_corrected"] = any(motion.corrected for motion in motions)
    if _predates_the_check(ctx):
        output.warnings.append(
            "The sorting was kept from a version that did not check whether the probe moved, which can split a cell "
            'into several units. To sort again, set motion = "correct" in [sorting], or use a new results folder.'
        )
    if corrects_motion(ctx.settings.sorting.parameters):
        return
    assert ctx.session.recording is not None and ctx.session.recording.signal is not None
    output.warnings += filter(None, (_warning(motion, ctx.session.recording.signal) for motion in known))
    if len(known) < len(motions) and ctx.settings.sorting.motion == "correct":
        output.warnings.append(
            "A shank has too few spikes in the dark to estimate its motion, and was not corrected."
        )


def _warning(motion: Motion, signal: "BaseRecording") -> str | None:
    """What one shank's motion cost."""
    depth_um = np.asarray(signal.get_property("depth_um"), dtype=float)
    if motion.corrected:
        if not len(lost := past_the_ends(motion, depth_um)):
            return None
        return (
            f"The tissue at channels {', '.join(map(str, signal.channel_ids[lost]))} moved off the probe, or onto "
            "bad channels, for part of the recording, so they were left out of sorting. Cells there may be missing."
        )
    if not motion.range_um >= MATTERS_UM:
        return None
    if not can_correct(motion, depth_um):
        return (
            f"Spikes move by {motion.range_um:.0f} µm, too far to correct with so few good contacts in a row. "
            "A cell may be split into several units."
        )
    return (
        f"Spikes seem to move by {motion.range_um:.0f} µm, but the upper and lower cells disagree, so motion was "
        "not corrected. Look at the report's figure: if its bands follow the lines, "
        'set motion = "correct" in [sorting].'
    )


def _predates_the_check(ctx: Context) -> bool:
    return "motion_shanks" not in ctx.upstream["sorting"].arrays and has_dense_shank(ctx.session)


def _why_unknown(ctx: Context) -> str:
    if "sorting" not in ctx.upstream:
        return "motion is estimated only when the signal is sorted here"
    if ctx.settings.sorting.motion == "none":
        return 'sorting.motion is "none"'
    if _predates_the_check(ctx):
        return "the sorting was kept from a version that did not estimate motion"
    if "motion0_time_s" in ctx.upstream["sorting"].arrays:
        return "too few spikes in the dark, or too short a recording, to estimate motion"
    return "the contacts are too few or too far apart to estimate motion"


def _methods(session: Session, output: Output) -> str:
    if np.isnan(motion_um := output.session.get("motion_um", np.nan)):
        return ""
    if output.session["motion_corrected"]:
        outcome = "the signal was corrected by kriging before sorting, without any channels whose tissue left the probe"
    elif corrects_motion(session.settings.sorting.parameters):
        outcome = "its correction was left to the sorter"
    else:
        outcome = "was not corrected"
    return (
        "Motion along the probe was estimated from the depths and sizes of spikes in the dark (spikeinterface's "
        f"iterative template registration); it spanned {motion_um:.0f} µm, and {outcome}."
    )


STAGE = Stage(
    name="motion",
    title="Motion",
    compute=_compute,
    needs=("spikes", "waveforms"),
    uses=("sorting", "quality"),
    settings=("sorting.motion", "sorting.parameters"),
    inputs=("signal", "pulses"),
    skip=no_spike_band,
    columns=(
        Column("same_cell_as", "The ids of units that look like this cell at another time", kind="text"),
    ),
    session_columns=(
        Column("motion_um", "How far the tissue moved along the probe, where it moved most", "µm"),
        Column("motion_corrected", "Whether the signal was corrected for motion before sorting", kind="bool"),
    ),
    methods=_methods,
)
