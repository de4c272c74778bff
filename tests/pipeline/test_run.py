import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ephys_opto as eo

UNIT_COLUMNS = """unit_id n_spikes channel depth_um quality notes spike_width_ms trough_to_peak_ms peak_trough_ratio
waveform_class spont_rate_off_hz evoked_rate_off_hz spont_rate_on_hz evoked_rate_on_hz responsive bf_off_hz
bandwidth_off_oct sparseness_off fit_bf_off_hz fit_width_off_oct fit_r2_off bf_on_hz bandwidth_on_oct sparseness_on
fit_bf_on_hz fit_width_on_oct fit_r2_on gain_slope gain_intercept gain_slope_low gain_slope_high gain_intercept_low
gain_intercept_high gain_r gain_class gain_class_published tagged tag_p tag_latency_ms tag_jitter_ms tag_reliability
tag_waveform_r cell_type ssa_index_off ssa_index_on layer strf_bf_off_hz strf_latency_off_ms strf_gain_slope
strf_gain_intercept"""
SESSION_COLUMNS = "session subject group n_units threshold_off_oct threshold_on_oct sink_depth_um"


def run(session, out, **options):
    return eo.run(session, out, **{"report": False, "jobs": 1, "quiet": True} | options)


def recomputed(results):
    return {
        entry["name"] for entry in results.run["stages"] if entry["status"] == "done" and not entry["cached"]
    }


def test_the_output_folder_has_the_promised_files_and_columns(session_copy, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = {file: file.read_bytes() for file in session_copy.iterdir()}
    status, printed, _ = cli("run", session_copy, "--no-report")
    out = Path("results") / session_copy.name
    assert status == 0
    assert "4 units, 1 tagged" in printed
    assert {file: file.read_bytes() for file in session_copy.iterdir()} == before
    assert set(UNIT_COLUMNS.split()) <= set(pd.read_csv(out / "units.csv"))
    assert set(SESSION_COLUMNS.split()) <= set(pd.read_csv(out / "session.csv"))
    assert list(pd.read_csv(out / "tuning.csv")) == [
        "unit_id",
        "laser",
        "frequency_hz",
        "rate_hz",
        "sem_hz",
        "n_trials",
    ]
    assert {"onset_s", "laser", "used", "frequency_hz"} <= set(pd.read_csv(out / "trials.csv"))
    given = pd.read_csv(session_copy / "spikes.csv").sort_values(["time_s", "unit_id"])
    with np.load(out / "spikes.npz") as spikes:
        assert spikes["unit_id"].tolist() == given["unit_id"].tolist()
        np.testing.assert_allclose(spikes["time_s"], given["time_s"], atol=1e-9)
    about = json.loads((out / "run.json").read_text(encoding="utf-8"))
    assert about["format_version"] == 1
    assert about["settings"]["analysis"]["response_window_ms"] == [0, 50]
    assert about["inputs"]["spikes.csv"]["size_bytes"] == (session_copy / "spikes.csv").stat().st_size


def test_the_same_seed_gives_the_same_table(small_session, tmp_path):
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        run(small_session, tmp_path / name, config={"analysis": {"seed": seed}})
    a, b, c = ((tmp_path / name / "units.csv").read_bytes() for name in "abc")
    assert a == b != c


def test_only_what_a_change_touches_runs_again(session_copy, tmp_path):
    out = tmp_path / "out"
    first = run(session_copy, out)
    written = (out / "units.csv").stat().st_mtime_ns
    run(session_copy, out)
    assert (out / "units.csv").stat().st_mtime_ns == written

    moved = session_copy.rename(tmp_path / "moved")
    again = run(moved, out)
    assert recomputed(again) == set()
    pd.testing.assert_frame_equal(again.units, first.units)

    narrow = {"analysis": {"response_window_ms": [0, 30]}}
    changed = run(moved, out, config=narrow)
    assert "tuning" in recomputed(changed)
    assert "spikes" not in recomputed(changed)
    pd.testing.assert_frame_equal(changed.units, run(moved, tmp_path / "fresh", config=narrow).units)


def test_an_edited_input_is_read_again(session_copy, tmp_path):
    first = run(session_copy, tmp_path / "out")
    spikes = pd.read_csv(session_copy / "spikes.csv")
    spikes["unit_id"] = spikes["unit_id"].replace({1: 2, 2: 1})
    spikes.to_csv(session_copy / "spikes.csv", index=False)
    second = run(session_copy, tmp_path / "out")
    assert (
        second.units.set_index("unit_id").at[1, "n_spikes"]
        == first.units.set_index("unit_id").at[2, "n_spikes"]
    )


def test_curation_saved_outside_the_session_is_read_again(session_copy, tmp_path):
    phy = tmp_path / "phy"
    phy.mkdir()
    np.save(phy / "spike_times.npy", np.arange(1, 81) * 30000)
    np.save(phy / "spike_templates.npy", np.arange(80) % 2)
    config = {"spikes": {"source": str(phy), "sample_rate_hz": 30000}}
    assert run(session_copy, tmp_path / "out", config=config).units["unit_id"].tolist() == [0, 1]
    np.save(phy / "spike_clusters.npy", np.full(80, 2))
    assert run(session_copy, tmp_path / "out", config=config).units["unit_id"].tolist() == [2]


def test_a_session_given_as_one_file_follows_its_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = {"n_units": 1, "n_frequencies": 5, "n_repeats": 2}
    folder = eo.simulate_session("s", design="tones", format="intan", **options)
    (file,), config = folder.glob("*.rhd"), {"sorting": {"sorter": "none"}}
    assert set(run(file, None, config=config).trials["level_db"]) == {70}
    pd.read_csv(folder / "stimuli.csv").assign(level_db=60).to_csv(folder / "stimuli.csv", index=False)
    assert set(run(file, None, config=config).trials["level_db"]) == {60}


def test_damaged_results_and_cache_are_restored(small_session, tmp_path):
    first = run(small_session, tmp_path)
    (tmp_path / "units.csv").write_text("gone", encoding="utf-8")
    with pytest.raises(eo.InputError, match=r"units\.csv.*Run the session again"):
        eo.load_results(tmp_path)
    for entry in tmp_path.glob(".ephys-opto/cache/tuning-*"):
        entry.write_bytes(entry.read_bytes()[:100])
    second = run(small_session, tmp_path)
    assert recomputed(second) == {"tuning"}
    pd.testing.assert_frame_equal(second.units, first.units)


def test_text_ids_keep_their_spelling(session_copy, tmp_path):
    spikes = pd.read_csv(session_copy / "spikes.csv")
    names = dict(zip(sorted(spikes["unit_id"].unique()), ["007", "=a", "1e3", "NA"], strict=True))
    spikes.assign(unit_id=spikes["unit_id"].map(names)).to_csv(session_copy / "spikes.csv", index=False)
    results = run(session_copy, tmp_path / "out")
    assert {unit: len(train) for unit, train in results.spikes.items()} == {
        names[unit]: n for unit, n in spikes["unit_id"].value_counts().items()
    }
    assert set(results.tuning["unit_id"]) == set(names.values())


def test_a_session_with_no_laser_gets_empty_values_with_notes(tmp_path):
    folder = eo.simulate_session(
        tmp_path / "s", design="tones", format="sorted", n_units=2, n_repeats=8, laser=False
    )
    units = run(folder, tmp_path / "out").units
    assert units["bf_off_hz"].notna().all()
    assert units[["bf_on_hz", "gain_slope", "tagged"]].isna().all(axis=None)
    assert units["notes"].str.contains("laser").all()


def test_two_sessions_of_one_name_do_not_share_the_default_folder(session_copy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(session_copy, None)
    twin = shutil.copytree(session_copy, tmp_path / "other mouse" / session_copy.name)
    with pytest.raises(eo.InputError, match="holds the results of"):
        run(twin, None)


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (shutil.rmtree, "no such folder"),
        (lambda folder: [file.unlink() for file in folder.iterdir()], "day 1"),
        (lambda folder: (folder / "spikes.csv").unlink(), "spikes"),
        (
            lambda folder: (folder / "session.toml").write_bytes(b"[analysis]\nsead = 1"),
            "did you mean `seed`",
        ),
    ],
)
def test_bad_input_gets_one_message_and_makes_no_folder(session_copy, tmp_path, cli, spoil, expected):
    spoil(session_copy)
    status, _, message = cli("run", session_copy, "--out", tmp_path / "out")
    assert status == 2
    assert expected in message
    assert len(message.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def test_inspect_lists_the_stages(small_session, cli):
    status, printed, _ = cli("inspect", small_session, "--json")
    stages = {stage["name"]: stage["runs"] for stage in json.loads(printed)["stages"]}
    assert (status, stages["gain"], stages["csd"]) == (0, True, False)
    assert "in 4 units" in cli("inspect", small_session)[1]


def test_simulate_never_writes_over_files(session_copy, cli):
    status, _, message = cli("simulate", session_copy)
    assert status == 2
    assert "not an empty folder" in message


@pytest.mark.parametrize("option", ["n_units=some", "probe=round", "colour=red"])
def test_simulate_refuses_a_bad_option(tmp_path, cli, option):
    status, _, message = cli("simulate", tmp_path, "--set", option)
    assert status == 2
    assert option.partition("=")[0] in message
    assert not any(tmp_path.iterdir())
