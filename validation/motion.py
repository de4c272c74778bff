"""Whether units stay whole when the probe moves, and whether anything else is taken for motion."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from spikeinterface.core import NumpyRecording

import ephys_opto as eo
from ephys_opto.signal.motion.estimate import estimate, in_the_dark
from ephys_opto.signal.motion.positions import SPIKE
from ephys_opto.simulate.experiment import write_table
from ephys_opto.simulate.shapes import spike_shape
from ephys_opto.simulate.spiking import poisson_spikes, refractory
from ephys_opto.simulate.writers import write_recording
from validation import _drifting
from validation.check import Check
from validation.sorting import match

TITLE = "Motion"
DEPTH_UM, NO_LIGHT = np.arange(32) // 2 * 20.0, np.empty((0, 2))
SEEDS = range(100, 105)


def cells(rng, n=16, span_um=(10, 290)):
    """Rates of 0.5–15 Hz and sizes of 60–400 µV, both log-uniform."""
    size_uv, rate_hz = np.exp(rng.uniform(np.log([60, 0.5]), np.log([400, 15]), (n, 2))).T
    return pd.DataFrame({"depth_um": rng.uniform(*span_um, n), "size_uv": size_uv, "rate_hz": rate_hz})


def still(time_s, depth_um):
    return 0 * time_s


def light_blocks():
    return np.arange(15, 165, 30.0)[:, None] + [0, 15]


def spikes_of(rng, dark, shift_um, *, lit=None, light_s=NO_LIGHT, duration_s=180):
    """Located spikes, with 3 µm and 10% of scatter. Within `light_s`, the `lit` cells fire instead."""
    parts = []
    for table, in_dark in [(dark, True)] + ([] if lit is None else [(lit, False)]):
        for cell in table.itertuples():
            time_s = poisson_spikes(rng, 0, duration_s, cell.rate_hz)
            time_s = time_s[in_the_dark(time_s, light_s) == in_dark]
            depth_um = cell.depth_um + shift_um(time_s, cell.depth_um) + rng.normal(0, 3, len(time_s))
            size_uv = cell.size_uv * rng.lognormal(0, 0.1, len(time_s))
            parts.append(np.rec.fromarrays([time_s, depth_um, size_uv], dtype=SPIKE))
    return np.sort(np.concatenate(parts), order="time_s")


def fading_tetrode(folder, duration_s=40, rate_hz=20000):
    """A signal with its sorted spikes. Unit 2 fades by half; 3 and 4 are one cell; 1 and 5 are steady."""
    rng, lags = np.random.default_rng(0), np.arange(-20, 60)
    uv, tables = rng.normal(0, 9, (duration_s * rate_hz, 4)).astype(np.float32), []
    for wire, (ids, end_size) in enumerate([((1, 1), 1), ((2, 2), 0.5), ((3, 4), 0.5), ((5, 5), 1)]):
        time_s = refractory(poisson_spikes(rng, 0.1, duration_s - 0.1, 15))
        template = np.outer(spike_shape(lags / rate_hz * 1e3, wire == 3), np.roll([200, 60, 30, 60], wire))
        size = np.interp(time_s, [0, duration_s], [1, end_size])
        np.add.at(uv, np.round(time_s * rate_hz).astype(int)[:, None] + lags, size[:, None, None] * template)
        tables.append(pd.DataFrame({"unit_id": np.where(time_s < duration_s / 2, *ids), "time_s": time_s}))
    write_recording("open_ephys", folder, NumpyRecording(np.rint(uv / 0.195).astype(np.int16), rate_hz), {})
    write_table(pd.concat(tables), folder / "spikes.csv")
    (folder / "session.toml").write_text('[recording]\nprobe = "tetrodes"\n', encoding="utf-8")
    return folder


def score(experiment, results):
    """By true cell: its accuracy, and whether it carries the opsin and the unit that has most of it is tagged."""
    best, accuracy = match(experiment.trains, results.trains)
    opsin = experiment.truth["tagged"].to_numpy()
    tagged = results.units["tagged"].fillna(False).to_numpy(bool)[best] & (accuracy > 0.5)
    return pd.DataFrame({"accuracy": accuracy, "opsin": opsin, "tagged": opsin & tagged})


def _sessions(places_um, drift_um, motion="auto", seeds=SEEDS, **cells):
    """The `score` of all sessions, their units, and the motion that was found in each."""
    scores, units, found_um = [], [], []
    for seed in seeds:
        experiment = _drifting.tagging_at_the_end(seed, max(16, len(places_um) // 2), 180)
        with TemporaryDirectory() as name:
            moves, config = _drifting.there_and_back(drift_um), {"sorting": {"motion": motion}}
            session = _drifting.write_session(experiment, Path(name) / "in", places_um, moves, seed, **cells)
            results = eo.run(session, Path(name) / "out", config=config, report=False, quiet=True)
        scores.append(score(experiment, results))
        units.append(results.units[["quality", "tagged"]])
        found_um.append(results.session.at[0, "motion_um"])
    return pd.concat(scores, ignore_index=True), pd.concat(units), pd.Series(found_um).dropna()


def _row(scores, units, found_um):
    return {
        "Found (µm)": f"{found_um.min():.0f}–{found_um.max():.0f}" if len(found_um) else "",
        "Whole": f"{(scores['accuracy'] >= 0.9).sum()} of {len(scores)}",
        "Mean accuracy": f"{scores['accuracy'].mean():.3f}",
        "Opsin cells tagged": f"{scores['tagged'].sum()} of {scores['opsin'].sum()}",
        "Tagged units": units["tagged"].sum(),
        "Units a cell": f"{len(units) / len(scores):.2f}",
        "`good` units a cell": f"{(units['quality'] == 'good').sum() / len(scores):.2f}",
    }


def _clear_cells():
    columns, long = _drifting.contacts(32), _drifting.contacts(128)
    return pd.DataFrame(
        {"Probe": probe, "Drift (µm)": drift_um, "`motion`": motion}
        | _row(*_sessions(places_um, drift_um, motion, **options))
        for probe, places_um, drift_um, motion, options in [
            ("Two columns", columns, 0, "none", {}),
            ("Two columns", columns, 0, "auto", {}),
            ("Two columns", columns, 40, "none", {}),
            ("Two columns", columns, 40, "auto", {}),
            ("Staggered", _drifting.staggered(32), 40, "auto", {}),
            ("One line", _drifting.line(20), 0, "auto", {}),
            ("One line", _drifting.line(20), 40, "auto", {}),
            ("Long, half of it moving", long, 40, "auto", {"graded": True, "seeds": SEEDS[:2]}),
        ]
    )


def _faint_cells():
    at_rest, moving = (_sessions(_drifting.contacts(32), drift_um, faint=True) for drift_um in (0, 40))
    before, after = at_rest[0], moving[0]
    whole, tagged = before["accuracy"] >= 0.9, before["tagged"]
    return Check(
        "The same with faint cells, and cells beyond the probe's ends",
        "simulated",
        "The generator's own cells, on two columns. Some are hardly larger than the noise, and some lie up to 20 µm "
        "beyond an end of the probe before it moves.",
        pd.DataFrame([{"Drift (µm)": 0} | _row(*at_rest), {"Drift (µm)": 40} | _row(*moving)]),
        f"Of the {whole.sum()} cells that are whole on a still probe, {(after['accuracy'][whole] >= 0.9).sum()} stay "
        f"whole through the drift. Of the {tagged.sum()} that are tagged there, {after['tagged'][tagged].sum()} stay "
        "tagged. A cell at an end of the probe is sorted without its nearest channels, so it can lose spikes "
        "and with them its tag.",
    )


def _false_and_missed(n_sessions=40):
    def drift(time_s, depth_um):
        return 20 * time_s / 180

    def twins(rng, dark):
        return dark.assign(depth_um=dark["depth_um"] + 25)

    def new_rates(rng, dark):
        return dark.assign(rate_hz=dark["rate_hz"] * rng.lognormal(0, 1.5, len(dark)))

    def new_cells(rng, dark):
        return cells(rng, len(dark))

    rows = []
    for name, shift, change, logged in [
        ("Still", still, None, True),
        ("Still; under light, a twin 25 µm away replaces each cell", still, twins, True),
        ("Still; rates change several-fold, at times that are not logged", still, new_rates, False),
        ("Still; all cells are replaced, at times that are not logged", still, new_cells, False),
        ("20 µm of drift", drift, None, True),
        ("20 µm of drift; under light, the twins", drift, twins, True),
    ]:
        row = {"Truth": name}
        for n_cells in (6, 16, 40):
            confirmed = 0
            for seed in range(n_sessions):
                rng, light_s = np.random.default_rng(seed), light_blocks() if change else NO_LIGHT
                dark = cells(rng, n_cells)
                spikes = spikes_of(rng, dark, shift, lit=change and change(rng, dark), light_s=light_s)
                confirmed += estimate(
                    spikes, np.arange(32), DEPTH_UM, light_s if logged else NO_LIGHT
                ).confirmed
            row[f"{n_cells} cells"] = f"{confirmed} of {n_sessions}"
        rows.append(row)
    return pd.DataFrame(rows)


def run():
    return [
        Check(
            "Sorting while the probe moves",
            "simulated",
            "spikeinterface's `generate_drifting_recording`: five sessions a row, each of 16 cells at 2–8 Hz for three "
            "minutes. The cells move along the probe and back, and 60 pulses follow. They lie within 30 µm of the "
            "probe and away from its ends. A cell is whole if one unit has it at an accuracy of 0.9. Probes have 32 "
            "contacts in rows 20 µm apart, in two columns or staggered as on Neuropixels 1.0, or 20 contacts in one "
            "line, 25 µm apart. The long one has 128 contacts and 64 cells, in two sessions; its drift fades from one "
            "end to the middle.",
            _clear_cells(),
            "The targets for 40 µm are 85% of cells whole, every opsin cell tagged, and at most 1.25 `good` units a "
            "cell. On one line, neighbours are merged whether or not the probe moves. No real recording with "
            "known drift was tried. [Benchmarks](benchmarks.md#a-dense-probe) has the targets for time and memory.",
        ),
        _faint_cells(),
        Check(
            "What is corrected as motion",
            "simulated",
            "Sessions in which `auto` corrects. Spike positions are drawn directly, for three minutes on 300 µm of "
            "probe: cells of 0.5–15 Hz, with 3 µm of scatter. Changes come in five blocks of 15 s.",
            _false_and_missed(),
            "Drift that few cells show can go uncorrected. A warning then says so, or the report says that the spikes "
            "were too few.",
        ),
    ]
