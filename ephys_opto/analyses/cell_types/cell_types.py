"""A cell type from tagging, the effect of light and the waveform together."""

import numpy as np

from ephys_opto.arrays import Bools


def cell_types(
    *, neuron: Bools, tagged: Bools, likely: Bools, moved: Bools, tested: bool, waveform_class: np.ndarray
) -> np.ndarray:
    """Each unit's type, from the first of these that holds.

    Parameters
    ----------
    neuron
        It is neither noise nor an artifact. Otherwise it is ``unclassified``.
    tagged
        It is one cell, and its evoked spikes are strong evidence: ``tagged``.
    likely
        Weaker evidence speaks for the opsin: ``putative_tagged``.
    moved
        Light moved it, or another half of its cell, the way the opsin would, so it may carry it: ``unclassified``.
    waveform_class
        ``narrow`` gives ``putative_inhibitory``, and ``broad`` gives ``putative_excitatory``.
    tested
        Light was tried on the units: ``untagged``. Otherwise it is ``unclassified``.
    """
    rules = [
        (~neuron, "unclassified"),
        (tagged, "tagged"),
        (likely, "putative_tagged"),
        (moved, "unclassified"),
        (waveform_class == "narrow", "putative_inhibitory"),
        (waveform_class == "broad", "putative_excitatory"),
    ]
    return np.select(
        [holds for holds, _ in rules], [name for _, name in rules], "untagged" if tested else "unclassified"
    )
