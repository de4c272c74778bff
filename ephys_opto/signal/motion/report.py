"""Motion in the report."""

from functools import partial

from ephys_opto.results.results import Results
from ephys_opto.signal.motion.estimate import MATTERS_UM, Motion, from_arrays
from ephys_opto.signal.motion.plots import plot_amplitudes, plot_motion
from ephys_opto.stage.section import Panel, Section


def _findings(results: Results) -> list[str]:
    return _verdict(from_arrays(results.arrays.get("sorting", {})))


def _verdict(motions: list[Motion]) -> list[str]:
    """What holds for the whole probe, whose shanks and stretches can differ."""
    if corrected := [motion.range_um for motion in motions if motion.corrected]:
        where = (
            "the probe" if len(corrected) == len(motions) else f"{len(corrected)} of {len(motions)} shanks"
        )
        return [
            f"The tissue moved {max(corrected):.0f} µm along {where}, which was corrected before sorting."
        ]
    still = motions and all(motion.range_um < MATTERS_UM for motion in motions)
    return [f"The probe held still, to within {MATTERS_UM:g} µm."] if still else []


def _figures(results: Results) -> list[Panel]:
    motions = from_arrays(results.arrays.get("sorting", {}))
    caption = "Each dot is a spike in the dark, before any correction, so each band is a cell. "
    return [
        Panel(
            f"Motion along shank {shank}" if len(motions) > 1 else "Motion along the probe",
            partial(plot_motion, motion=motion),
            caption
            + (
                "The orange line is the estimated motion, and should run parallel to the bands."
                if len(motion.time_s)
                else "They are too few to estimate motion."
            ),
        )
        for shank, motion in enumerate(motions, 1)
        if len(motion.spikes)
    ]


def _unit_panels(results: Results, row: int) -> list[Panel]:
    arrays = results.arrays["motion"]
    own = arrays["unit"] == row
    if not own.any():
        return []
    span_s = (0.0, float(arrays["time_s"].max()))
    draw = partial(
        plot_amplitudes, time_s=arrays["time_s"][own], amplitude_uv=arrays["amplitude_uv"][own], span_s=span_s
    )
    return [Panel("Amplitude in the dark", draw)]


SECTION = Section(title="Motion", findings=_findings, figures=_figures, unit_panels=_unit_panels)
