"""What every section of the settings shares."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict

Preset = Literal["default", "gothner", "moore", "natan", "briguglio", "aizenberg"]


def _ordered(window: tuple[float, float]) -> tuple[float, float]:
    if window[0] >= window[1]:
        raise ValueError("the first value must be below the second")
    return window


#: A start and a stop.
Window = Annotated[tuple[float, float], AfterValidator(_ordered)]


class Section(BaseModel):
    """One ``[section]`` of ``session.toml``. Each field's description goes into the settings reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    #: By preset name, the values that differ from the defaults.
    presets: ClassVar[dict[str, dict[str, Any]]] = {}
