"""Which sorters can run, and what each must be told about our signal and the probe."""

from contextlib import redirect_stdout
from difflib import get_close_matches
from importlib.util import find_spec
from io import StringIO
from typing import Any

import numpy as np

from ephys_opto.arrays import Floats
from ephys_opto.errors import InputError
from ephys_opto.session.session import Session
from ephys_opto.signal.motion.positions import pitch_um

DEFAULT_SORTER = "tridesclous2"
#: Fewer spikes than this make no cluster. A group is not sorted if fewer pass 5 noise SDs.
MIN_SPIKES = 20
#: spikeinterface's own sorters, which take their number of cores from its settings.
BUILT_IN = ("tridesclous2", "spykingcircus2", "lupin")


def check_sorter(session: Session) -> None:
    """Refuse a sorter that is unknown or lacks a package, and parameters that it does not have."""
    settings = session.settings.sorting
    name = settings.sorter
    if name == DEFAULT_SORTER and not settings.parameters:
        return  # installed with this package; importing the sorters would slow every cached run
    from spikeinterface.sorters import sorter_dict

    if name not in sorter_dict:
        close = get_close_matches(name.lower(), [*sorter_dict, "none"], 1)
        remedy = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(sorted(sorter_dict))}"
        raise InputError(session.path, f"There is no sorter {name!r}", remedy)
    with redirect_stdout(StringIO()):
        installed = sorter_dict[name].is_installed()
    if not installed:
        remedy = f'Install it as the spikeinterface manual says, or set sorter = "{DEFAULT_SORTER}"'
        if name == "lupin":
            raise InputError(
                session.path, "The sorter lupin needs the package torch", "Run pip install torch"
            )
        raise InputError(session.path, f"The sorter {name} is not installed", remedy)
    known = sorter_dict[name].default_params()
    if unknown := sorted(settings.parameters.keys() - known.keys()):
        cause = f"sorting.parameters names {', '.join(unknown)}, which {name} does not have"
        raise InputError(session.path, cause, f"Choose from {', '.join(sorted(known))}")
    if name in BUILT_IN and settings.parameters.get("apply_motion_correction") and not find_spec("torch"):
        cause = f"The motion correction of {name} needs the package torch"
        remedy = 'Take apply_motion_correction out of sorting.parameters, and set motion = "correct"'
        raise InputError(session.path, cause, remedy)


def corrects_motion(parameters: dict[str, Any]) -> bool:
    """Whether the user's parameters switch the sorter's own motion correction on."""
    return bool(parameters.get("apply_motion_correction") or parameters.get("nblocks"))


def takes_whitened(sorter: str, parameters: dict[str, Any]) -> bool:
    """Whether the signal is whitened once, as it is stored, rather than by the sorter at each reading."""
    return sorter == DEFAULT_SORTER and not corrects_motion(parameters)


def parameters_for(
    sorter: str, given: dict[str, Any], locations_um: Floats, rate_hz: float, duration_s: float
) -> dict[str, Any]:
    """The user's parameters, over those for a signal that is filtered, referenced and corrected already."""
    as_it_is = {"preprocessing_dict": {}, "cache_preprocessing_mode": "no-cache", "save_array": False}
    ours: dict[str, Any] = {}
    match sorter:
        case "tridesclous2":
            ours = as_it_is | {
                "apply_preprocessing": not takes_whitened(sorter, given),
                # In a short recording its own 0.1 Hz lets a few collisions of two evoked spikes become a unit.
                "min_firing_rate": max(0.1, MIN_SPIKES / duration_s),
                "seed": 0,
            }
        case "lupin":
            ours = as_it_is | {"apply_motion_correction": False, "seed": 0}
        case "spykingcircus2":
            ours = {"apply_preprocessing": False, "apply_motion_correction": False, "seed": 0}
            ours["cache_preprocessing"] = {"mode": "no-cache"}
        case "kilosort4":
            ours = _kilosort4(locations_um, rate_hz)
        case "mountainsort5":
            ours = _mountainsort5(locations_um, rate_hz)
        case "mountainsort4":
            # Its default makes all channels neighbours, which suits only a tetrode.
            radius_um = -1 if len(locations_um) <= 4 else max(100, 2 * pitch_um(locations_um))
            ours = {"filter": False, "whiten": True, "adjacency_radius": radius_um}
            ours["clip_size"] = round(50 * rate_hz / 30_000)
    return ours | given


def _kilosort4(locations_um: Floats, rate_hz: float) -> dict[str, Any]:
    """Its defaults are for raw Neuropixels data at 30 kHz."""
    n_channels, columns = len(locations_um), np.unique(locations_um[:, 0].round())
    parameters = {
        "do_CAR": False,
        # Its filter can be skipped only together with its whitening, so it is moved far below our band.
        "highpass_cutoff": 30.0,
        "nblocks": 0,
        "nt": 2 * round(rate_hz / 1e3) + 1,
        "batch_size": round(2 * rate_hz),
        "nearest_chans": min(10, n_channels),
        "whitening_range": min(32, n_channels),
        "min_template_size": max(10.0, pitch_um(locations_um) / 2.5),
    }
    if n_channels <= 64:
        parameters["nearest_templates"] = n_channels
        if len(columns) > 1:
            parameters["dminx"] = float(np.median(np.diff(columns)))
    return parameters


def _mountainsort5(locations_um: Floats, rate_hz: float) -> dict[str, Any]:
    """It needs a whitened signal. Its windows count samples at 30 kHz, and its radii suit dense probes."""
    window, reach_um = round(20 * rate_hz / 30_000), 1.5 * pitch_um(locations_um)
    return {
        "filter": False,
        "whiten": True,
        "snippet_T1": window,
        "snippet_T2": window,
        "scheme1_detect_channel_radius": max(150, reach_um),
        "scheme2_phase1_detect_channel_radius": max(200, reach_um),
        "scheme2_detect_channel_radius": max(50, reach_um),
        "snippet_mask_radius": max(250, reach_um),
    }
