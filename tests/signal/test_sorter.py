"""Everything that runs a sorter, in one file, so that one process compiles once."""

import numpy as np
import pandas as pd
import psutil
import pytest

import ephys_opto as eo
from ephys_opto.signal.sorting import runner, sorting, startup
from ephys_opto.simulate.designs import tagging, tones_and_tagging
from ephys_opto.simulate.raw import write_raw
from ephys_opto.simulate.signal import UV_PER_BIT, Rig, SimulatedSignal
from ephys_opto.simulate.writers import FORMATS
from validation import _drifting
from validation.artifacts import experiment, score
from validation.sorting import locust, match, record_and_run

pytestmark = pytest.mark.sorter


@pytest.fixture(scope="module")
def tones():
    return tones_and_tagging.design(np.random.default_rng(0), n_units=4, n_repeats=3, n_pulses=20)


def run(session, out, **options):
    return eo.run(session, out, report=False, jobs=1, quiet=True, **options)


@pytest.mark.parametrize("format", FORMATS)
def test_each_format_gives_the_same_trials_and_units(tones, format, tmp_path):
    session = write_raw(tones, tmp_path / "session", format=format, artifact_uv=300, first_counter=987_136)
    results = run(session, tmp_path / "results")
    for table, truth in ((results.trials, tones.stimuli), (results.pulses, tones.pulses)):
        assert np.array_equal(np.round(table["onset_s"] * 30000), np.round(truth["onset_s"] * 30000))
    assert np.array_equal(results.trials["laser"], tones.stimuli["laser"])
    best, accuracy = match(tones.trains, results.trains)
    assert accuracy.min() >= 0.9
    for true, unit in zip(tones.trains, best, strict=True):  # no shift, even of a fraction of the tolerance
        found = results.trains[unit]
        nearest = found[np.abs(found[:, None] - true).argmin(axis=0)]
        assert abs(np.median(nearest - true)) < 1.01 / 30000
    assert list(results.units["waveform_class"].iloc[best]) == list(tones.truth["waveform_class"])


@pytest.mark.parametrize(
    ("shape", "uv", "options"),
    [
        ("decay", 200, {}),
        ("biphasic", 500, {}),
        ("ringing", 500, {}),
        ("step", 500, {}),
        ("spike", 350, {}),
        ("decay", 500, {"powers_mw": (4, 6, 8)}),
        ("biphasic", 300, {"pulse_ms": 50}),
    ],
)
def test_evoked_spikes_survive_and_no_artifact_is_tagged(shape, uv, options):
    truth = experiment(1, **options)
    counts = score(truth, record_and_run(truth, artifact_uv=uv, artifact_shape=shape))
    assert counts["kept"] >= 0.9 * counts["evoked"]
    assert counts["false"] == 0
    assert counts["direct_tagged"] == counts["direct"]


@pytest.mark.parametrize("shape", ["decay", "ringing", "spike"])
def test_artifacts_left_in_the_signal_are_flagged_and_never_tagged(shape):
    truth = experiment(1)
    results = record_and_run(truth, {"artifacts": {"method": "none"}}, artifact_uv=500, artifact_shape=shape)
    counts = score(truth, results)
    assert counts["false"] == counts["false_flagged"] > 0
    assert counts["false_tagged"] == 0


def test_only_sorting_settings_sort_again(tones, tmp_path, monkeypatch):
    calls, real = [], sorting.run_sorter
    monkeypatch.setattr(sorting, "run_sorter", lambda *args: calls.append(1) or real(*args))
    session, out = write_raw(tones, tmp_path / "session", artifact_uv=300), tmp_path / "results"
    first = run(session, out)
    config = {
        "analysis": {"response_window_ms": [5, 40], "seed": 3},
        "tagging": {"window_ms": 8},
        "quality": {"min_snr": 100},
    }
    second = run(session, out, config=config)
    run(session, out, preset="natan")
    assert len(calls) == 1
    assert set(first.units["quality"]) == {"good"} and set(second.units["quality"]) == {"mua"}
    run(session, out, config={"sorting": {"parameters": {"detect_threshold": 6}}})
    assert len(calls) == 2
    pd.testing.assert_frame_equal(run(session, tmp_path / "elsewhere").units, first.units)


def test_units_on_a_linear_probe_get_their_depth():
    truth = tagging.design(np.random.default_rng(2), n_units=5, n_pulses=25, spont_rate_hz=(8, 15))
    truth.truth["depth_um"] = [0, 200, 350, 500, 750]
    results = record_and_run(truth, probe="linear", n_channels=16, artifact_uv=300)
    best, accuracy = match(truth.trains, results.trains)
    assert accuracy.min() >= 0.9
    assert list(results.units["depth_um"].iloc[best]) == [0, 200, 350, 500, 750]
    assert results.session["reference"].iloc[0] == "median"


def test_a_dead_wire_an_empty_tetrode_and_gaps_cost_no_unit(make_session, run_spike_stages):
    truth = tagging.design(np.random.default_rng(3), n_units=3, n_pulses=25, spont_rate_hz=(8, 15))
    uv = SimulatedSignal(truth, Rig()).get_traces() * UV_PER_BIT
    uv = np.hstack([np.random.default_rng(0).normal(0, 9, uv.shape), uv])
    uv[:, 7] = 0
    gaps = np.arange(10_000, len(uv), 10_000)
    uv += 2000 * (np.searchsorted(gaps, np.arange(len(uv)), "right") % 2)[:, None]
    outputs = run_spike_stages(make_session(uv, gaps=gaps))
    found = outputs["sorting"].spikes.trains
    assert len(found) == 3 and match(truth.trains, found)[1].min() >= 0.9
    assert sorted(outputs["quality"].units["channel"]) == ["CH5", "CH6", "CH7"]
    assert outputs["sorting"].warnings == [
        "No units were found on channels CH1 to CH4.",
        "Channels left out of sorting: CH8 (dead).",
    ]


def test_a_sorter_that_fails_gives_its_cause(make_session, run_spike_stages):
    truth = tagging.design(np.random.default_rng(3), n_units=3, n_pulses=5)
    uv = SimulatedSignal(truth, Rig()).get_traces() * UV_PER_BIT
    with pytest.raises(eo.InputError, match="tridesclous2 failed on channels CH1 to CH4"):
        run_spike_stages(make_session(uv, sorting={"parameters": {"peak_sign": "sideways"}}))


def test_a_real_recording_too_short_for_any_cluster_has_no_units(real_data, tmp_path):
    results = run(real_data / "formats" / "intan" / "sample_ofps", tmp_path / "results")
    assert results.units.empty
    assert any("No units were found" in warning for warning in results.run["warnings"])


@pytest.mark.parametrize(
    ("sorter", "package"),
    [("spykingcircus2", "spikeinterface"), ("kilosort4", "kilosort"), ("mountainsort5", "mountainsort5")],
)
def test_another_sorter_by_name(sorter, package):
    pytest.importorskip(package)
    truth = tagging.design(np.random.default_rng(0), n_units=4, n_pulses=30)
    results = record_and_run(truth, {"sorting": {"sorter": sorter}}, artifact_uv=300)
    assert results.session["sorter"].iloc[0] == sorter
    assert match(truth.trains, results.trains)[1].min() >= 0.9


def test_overlaps_of_busy_units_make_no_further_unit():
    truth = tones_and_tagging.design(np.random.default_rng(0), n_units=4, n_repeats=9, n_pulses=40)
    results = record_and_run(truth, format="open_ephys_legacy", sample_rate_hz=20000, artifact_uv=300)
    assert len(results.units) == 4
    assert match(truth.trains, results.trains)[1].min() >= 0.9


def test_overlaps_make_no_further_unit_on_a_crowded_probe():
    truth = tones_and_tagging.design(np.random.default_rng(4), n_units=16, n_repeats=12, n_pulses=20)
    results = record_and_run(truth, probe="linear", n_channels=16, pitch_um=50)
    assert len(results.units) == 16
    assert np.median(match(truth.trains, results.trains)[1]) >= 0.95


def test_the_default_simulation_gives_every_unit(tmp_path):
    session = eo.simulate_session(tmp_path / "session")
    truth = pd.read_csv(session / "truth_spikes.csv").groupby("unit_id")["time_s"]
    trains = run(session, tmp_path / "results").trains
    assert len(trains) == 6
    assert match([times.to_numpy() for _, times in truth], trains)[1].min() >= 0.9


def test_a_real_tetrode_keeps_its_large_spikes_and_sorts_alike_each_time(real_data):
    first, second = (locust(real_data / "sessions" / "locust_tetrode") for _ in range(2))
    assert (first["troughs"], first["deepest"]) == ([601, 617], [480, 737, 1])
    assert first["sorted"] >= 0.98 * 1218
    pd.testing.assert_frame_equal(first["units"], second["units"])


def test_cells_stay_whole_through_drift_on_any_number_of_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_VALUES_FOR_WORKERS", 1)
    truth = _drifting.tagging_at_the_end(0, 8, 60, n_pulses=40)
    probe = _drifting.staggered(24)
    session = _drifting.write_session(truth, tmp_path / "session", probe, _drifting.there_and_back(40))
    results = eo.run(session, tmp_path / "two", jobs=2, quiet=True)
    assert results.session.at[0, "motion_corrected"]
    assert results.session.at[0, "motion_um"] == pytest.approx(40, abs=5)
    best, accuracy = match(truth.trains, results.trains)
    assert len(results.trains) <= 9 and (accuracy >= 0.9).sum() >= 7
    assert results.units["tagged"].iloc[best].tolist() == truth.truth["tagged"].tolist()
    assert "Motion along the probe" in (tmp_path / "two" / "report.html").read_text(encoding="utf-8")
    alone = run(session, tmp_path / "one")
    assert [list(train) for train in results.trains] == [list(train) for train in alone.trains]


def test_sorting_needs_no_quick_start_and_leaves_no_file_open(make_session, run_spike_stages, monkeypatch):
    monkeypatch.setattr(startup, "CHECKED_RELEASE", "another release")
    truth = tagging.design(np.random.default_rng(3), n_units=3, n_pulses=10, spont_rate_hz=(8, 15))
    outputs = run_spike_stages(make_session(SimulatedSignal(truth, Rig()).get_traces() * UV_PER_BIT))
    assert match(truth.trains, outputs["sorting"].spikes.trains)[1].min() >= 0.9
    assert not [file for file in psutil.Process().open_files() if "group0.dat" in file.path]


def test_several_processes_give_the_same_units(tones, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sorting, "_VALUES_PER_PROCESS", 1)
    session = write_raw(tones, tmp_path / "session", n_channels=8, artifact_uv=300)
    shared = eo.run(session, tmp_path / "two", report=False, jobs=2)
    assert "in 2 processes" in capsys.readouterr().err
    alone = run(session, tmp_path / "one")
    assert [list(train) for train in shared.trains] == [list(train) for train in alone.trains]
