"""What a validation module gives. Each has a ``TITLE`` and a ``run() -> list[Check]``."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

#: Public recordings and published tables, which are not part of the repository.
REAL_DATA = Path(os.environ.get("EPHYS_OPTO_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@dataclass(frozen=True)
class Check:
    """One table of the validation page."""

    method: str
    source: Literal["simulated", "real recording", "published values", "closed form"]
    #: The truth and the design of the check, in a sentence or two, with credit for any real data.
    truth: str
    table: pd.DataFrame
    #: What the table shows, where it falls short.
    remark: str = ""
