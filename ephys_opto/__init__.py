"""From an optogenetics recording folder to sorted units, a per-unit table and a report."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

from ephys_opto._version import __version__ as __version__


def __getattr__(name: str) -> Any:
    root = Path(__file__).parent
    listed = re.compile(rf'^__all__ = \[[^\]]*"{re.escape(name)}"', re.MULTILINE)
    for file in root.rglob("*.py"):
        if listed.search(file.read_text(encoding="utf-8")):
            parts = [part for part in file.relative_to(root).with_suffix("").parts if part != "__init__"]
            globals()[name] = getattr(import_module(".".join([__name__, *parts])), name)
            return globals()[name]
    raise AttributeError(name)
