"""What every model returns."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ephys_opto.arrays import Floats


class DivergenceWarning(RuntimeWarning):
    """A simulation ran away, so its values are NaN."""


@dataclass(frozen=True, kw_only=True)
class Activity:
    """A rate model's trials, from which spikes can be drawn. Times are ms from the onset of the sound."""

    #: Cells or populations × stimuli × laser (off, on) × time.
    rates: Floats
    time_ms: Floats
    #: What is true of each cell or population.
    cells: pd.DataFrame
    protocol: Literal["tones", "noise", "oddball"]
    sound_ms: float
    light_ms: tuple[float, float]
    response_ms: tuple[float, float]
    effect: Literal["excite", "inhibit"]
    #: Hz for each unit of rate, such that an ordinary number of trials shows the effect.
    rate_scale: float
    #: For tones, each stimulus's distance from the middle of the range, in octaves.
    octaves: Floats | None = None


@dataclass(frozen=True, repr=False)
class ModelResult:
    """One run of a circuit model.

    Attributes
    ----------
    name
        The model, as ``ephys-opto model`` knows it.
    tables
        Its results, by name. Every model has a ``summary``, whose ``diverged`` column marks empty rows.
    warnings
        What diverged, in words.
    activity
        What `write_model_session` draws spikes from; None for a spiking model. Its fields may change.
    """

    name: str
    tables: dict[str, pd.DataFrame]
    warnings: tuple[str, ...] = ()
    activity: Activity | None = None

    @property
    def summary(self) -> pd.DataFrame:
        """The table that holds the paper's claim."""
        return self.tables["summary"]

    def __repr__(self) -> str:
        return " ".join([f"<ModelResult {self.name}: {', '.join(self.tables)}>", *self.warnings])


def report_divergence(name: str, cases: list[str]) -> tuple[str, ...]:
    """Warn of the cases that diverged, if any, and return the warning for the result."""
    if not cases:
        return ()
    message = f"The {name} model diverges {'; '.join(cases)}. Those values are empty."
    warnings.warn(message, DivergenceWarning, stacklevel=3)
    return (message,)


def long_table(axes: Mapping[str, Any], **values: ArrayLike) -> pd.DataFrame:
    """One row for each combination of `axes`, which label the axes of the arrays in `values`, in order."""
    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    return table.assign(**{name: np.ravel(array) for name, array in values.items()})
