"""The stages, in the order in which they run and in which their columns appear."""

import pkgutil
from functools import cache
from importlib import import_module

from ephys_opto.pipeline import stages as package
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
    found = [module.name for module in pkgutil.iter_modules(package.__path__)]
    names = [name for name in _NAMES if name in found] + [name for name in found if name not in _NAMES]
    modules = [import_module(f"{package.__name__}.{name}") for name in names]
    return tuple(module.STAGE for module in modules if hasattr(module, "STAGE"))
