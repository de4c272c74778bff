"""Templates, and tables as the templates take them. All text is escaped."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined


def write_page(template: str, path: Path, **values: Any) -> None:
    """Fill one of the templates in ``report/templates``."""
    environment = Environment(
        loader=PackageLoader("ephys_opto.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = format_cell
    environment.get_template(template).stream(**values).dump(str(path), encoding="utf-8", errors="replace")


def format_cell(value: Any) -> str:
    """A value for reading: three significant digits, whole numbers in full, nothing for what is empty."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 999.5 <= abs(float(value)) < 1e9 else f"{value:.3g}"
    return str(value)


def count(n: int, noun: str) -> str:
    """``1 unit``, ``2 units``."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
