"""The stages, in the order in which they run and in which their columns appear."""

from functools import cache
from importlib import import_module

from ephys_opto.pipeline.stage import Stage

_NAMES = (
    "artifacts",
    "sorting",
    "spikes",
    "waveforms",
    "quality",
    "rates",
    "tuning",
    "gain",
    "tagging",
    "light_effect",
    "cell_type",
    "oddball",
    "intensity",
    "fisher",
    "csd",
    "layers",
    "strf",
    "sounds",
    "behaviour",
)


@cache
def stages() -> tuple[Stage, ...]:
    """Every stage, after those that it reads."""
    return tuple(import_module(f"ephys_opto.pipeline.stages.{name}").STAGE for name in _NAMES)
