"""Settings of the way from signal to units."""

from pydantic import Field

from ephys_opto.session.settings.base import Section


class ArtifactSettings(Section):
    """Light artifacts."""


class SortingSettings(Section):
    """Preprocessing and spike sorting."""

    sorter: str = Field(
        default="tridesclous2", description="Any installed spikeinterface sorter, or `none` for LFP only."
    )


class QualitySettings(Section):
    """Unit quality and waveform class."""
