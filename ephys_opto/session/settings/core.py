"""Settings that describe the session itself."""

from typing import Any, ClassVar, Literal

from pydantic import ConfigDict, Field

from ephys_opto.session.settings.base import Section, Window


class SubjectSettings(Section):
    """The animal."""

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    id: str | None = Field(
        default=None, description="The animal's name. Cohort statistics nest sessions in it."
    )
    group: str | None = Field(default=None, description="The experimental group, such as `PV-ChR2`.")


class RecordingSettings(Section):
    """The electrodes."""

    probe: str | None = Field(
        default=None,
        description="`tetrodes`, `linear` (first channel on top), a probeinterface file or a channel table.",
    )
    pitch_um: float | None = Field(default=None, gt=0, description="Contact spacing of a linear probe.")


class EventSettings(Section):
    """Which TTL lines carry what. Lines count from 1."""

    stimulus_line: int | None = Field(default=None, ge=1, description="Pulses once for each stimulus.")
    laser_line: int | None = Field(default=None, ge=1, description="High while the light is on.")
    laser_off_line: int | None = Field(
        default=None,
        ge=1,
        description="Step-function opsin: on from a `laser_line` pulse until a pulse here.",
    )


class LaserSettings(Section):
    """The opsin."""

    effect: Literal["excite", "inhibit"] = Field(
        default="excite", description="What light does to the cells that carry the opsin."
    )


class AnalysisSettings(Section):
    """What all analyses share."""

    response_window_ms: Window = Field(
        default=(0, 50), description="Where responses are counted, from sound onset."
    )
    baseline_window_ms: Window = Field(
        default=(-50, 0), description="Where the baseline is counted, from sound onset."
    )
    seed: int = Field(default=0, ge=0, description="Seeds all resampling.")

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "gothner": {"response_window_ms": (15, 55)},
        "moore": {"response_window_ms": (0, 100), "baseline_window_ms": (-100, 0)},
    }
