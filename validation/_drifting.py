"""Raw sessions from spikeinterface's generator of drifting recordings, with our experiments' spikes and light."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ephys_opto.simulate.designs import tagging
from ephys_opto.simulate.experiment import spike_table, write_description, write_table
from ephys_opto.simulate.writers import write_recording

RATE_HZ, UV_PER_BIT = 30000, 0.195
#: Two columns, as dense along the shank as Neuropixels 1.0.
COLUMN_UM, ROW_UM = 32, 20
_STEPS_HZ = 5


def tagging_at_the_end(seed, n_units, duration_s, n_pulses=60):
    """Cells at 2–8 Hz in the dark, then 5 ms pulses at 4 Hz. A quarter of the cells carry the opsin."""
    rng = np.random.default_rng(seed)
    experiment = tagging.design(rng, n_units=n_units, n_pulses=0, spont_rate_hz=(2, 8))
    pulses = tagging.pulse_table(duration_s - 0.5 - n_pulses / 4, n_pulses, 5, 0.25)
    trains = [
        tagging.light_train(rng, unit, unit["spont_rate_hz"], pulses, (0, duration_s))
        for _, unit in experiment.truth.iterrows()
    ]
    return replace(experiment, pulses=pulses, trains=trains, duration_s=duration_s)


def there_and_back(drift_um):
    """The cells' displacement, µm, against the share of the recording that has passed."""
    return lambda share: drift_um * np.interp(share, [0.15, 0.5, 0.85], [-0.5, 0.5, -0.5])


def contacts(n_channels, row_um=ROW_UM):
    channel = np.arange(n_channels)
    return np.column_stack([channel % 2 * COLUMN_UM, channel // 2 * row_um]).astype(float)


def staggered(n_channels):
    """The chequerboard of Neuropixels 1.0, whose columns have a contact only every other row."""
    return contacts(n_channels) + np.outer(np.arange(n_channels) % 4 < 2, [COLUMN_UM / 2, 0])


def line(n_channels, pitch_um=25):
    return np.outer(np.arange(n_channels), [0.0, pitch_um])


def drifting_signal(experiment, locations_um, displacement, seed=0, faint=False, graded=False):
    """The signal, µV.

    With `faint`, cells are as the generator makes them: some hardly stand out from the noise, and drift carries
    some past the probe's ends. Otherwise they lie close to the probe and 30 µm or more from its ends. With
    `graded`, the displacement falls from all of it at one end of the probe to none in the middle.
    """
    from probeinterface import Probe
    from spikeinterface.core import NumpySorting
    from spikeinterface.core.generate import generate_unit_locations
    from spikeinterface.generation import generate_drifting_recording

    probe = Probe()
    probe.set_contacts(locations_um, shapes="square", shape_params={"width": 12})
    probe.set_device_channel_indices(np.arange(len(locations_um)))
    n_rows, n_units = round(experiment.duration_s * RATE_HZ), len(experiment.trains)
    rows = [np.round(train * RATE_HZ).astype(np.int64) for train in experiment.trains]
    sorting = NumpySorting.from_unit_dict({i: r[r < n_rows] for i, r in enumerate(rows)}, RATE_HZ)
    low, high = locations_um.min(axis=0), locations_um.max(axis=0)
    inset = np.array([0, 0] if faint else [20, 50])  # the generator adds 20 µm on each side
    cells = generate_unit_locations(
        n_units,
        np.array([low + inset, high - inset]),
        minimum_z=5,
        maximum_z=45 if faint else 30,
        minimum_distance=18,
        seed=seed,
    )
    shapes = {
        "spatial_decay": (10 if faint else 20, 45),
        "ellipse_shrink": (0.4, 1),
        "ellipse_angle": (0, 2 * np.pi),
    }
    sizes = {"alpha": (100.0 if faint else 250.0, 500.0)}
    along = displacement(np.linspace(0, 1, int(np.ceil(experiment.duration_s * _STEPS_HZ))))
    vectors = np.column_stack([0 * along, along])[:, :, None]
    steps = np.arange(np.floor(min(along.min(), 0)), np.ceil(max(along.max(), 0)) + 1)
    shares = np.interp(cells[:, 1:2], [low[1], high[1] / 2], [1, 0 if graded else 1])
    moves = (None, vectors, shares, _STEPS_HZ, np.column_stack([0 * steps, steps]))
    return generate_drifting_recording(
        duration=experiment.duration_s,
        probe=probe,
        unit_locations=cells,
        displacement_data=moves,
        sorting=sorting,
        generate_templates_kwargs={
            "ms_before": 1.5,
            "ms_after": 3.0,
            "mode": "ellipsoid",
            "unit_params": shapes | sizes,
        },
        seed=seed,
    )[1]


def write_session(experiment, folder, locations_um, displacement, seed=0, faint=False, graded=False):
    """Write the experiment as Open Ephys data, with a channel table and the true spikes."""
    from spikeinterface.preprocessing import astype, scale

    signal = drifting_signal(experiment, locations_um, displacement, seed, faint, graded)
    stored = astype(scale(signal, gain=1 / UV_PER_BIT), "int16", round=True)
    return write_signal(experiment, folder, locations_um, stored)


def write_signal(experiment, folder, locations_um, stored):
    onset = experiment.pulses["onset_s"].to_numpy()
    edges = np.round(np.array([onset, onset + experiment.pulses["duration_s"]]) * RATE_HZ).astype(np.int64)
    write_recording("open_ephys", folder, stored, {2: tuple(edges)})
    names = [f"CH{i + 1}" for i in range(len(locations_um))]
    table = pd.DataFrame({"channel": names, "x_um": locations_um[:, 0], "y_um": locations_um[:, 1]})
    write_table(table, folder / "probe.csv")
    write_description(experiment, folder, {"recording": {"probe": "probe.csv"}, "events": {"laser_line": 2}})
    write_table(spike_table(experiment), folder / "truth_spikes.csv")
    return folder
