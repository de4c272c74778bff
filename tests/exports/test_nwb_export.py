import sys

import numpy as np
import pandas as pd
import pytest

from ephys_opto.errors import InputError
from ephys_opto.pipeline.export_nwb import export_nwb

pynwb = pytest.importorskip("pynwb")


@pytest.fixture(scope="module", params=["raw", "table"])
def exported(request, tmp_path_factory):
    results = request.getfixturevalue(f"{request.param}_results")
    return results, export_nwb(results.path, tmp_path_factory.mktemp("nwb") / "session.nwb")


def test_it_reads_back_with_the_same_results(exported, run, tmp_path):
    before, path = exported
    after = run(path.parent, tmp_path)
    for name, table in before.tables.items():
        if name != "session":
            wording = ["notes", "quality_reason"]
            tables = (each.drop(columns=wording, errors="ignore") for each in (after.tables[name], table))
            pd.testing.assert_frame_equal(*tables, check_exact=True, obj=name)
    counts = ["subject", "n_units", "n_trials_off", "n_trials_on", "n_trials_excluded", "n_pulses"]
    pd.testing.assert_frame_equal(after.session[counts], before.session[counts])
    assert after.settings["analysis"] == before.settings["analysis"]


def test_the_table_session_has_a_trial_left_out(table_results):
    assert not table_results.trials["used"].all()


def test_nwbinspector_finds_nothing_critical(exported):
    inspector = pytest.importorskip("nwbinspector")
    found = inspector.inspect_nwbfile(exported[1], importance_threshold="CRITICAL")
    assert [(message.check_function_name, message.message) for message in found] == []


def test_it_opens_in_pynapple(exported):
    results, path = exported
    data = pytest.importorskip("pynapple").load_file(str(path))
    units = data["units"]
    assert [len(units[key]) for key in units] == results.units["n_spikes"].tolist()
    assert units.get_info("tagged").tolist() == results.units["tagged"].tolist()
    np.testing.assert_allclose(data["trials"].start, results.trials["onset_s"])
    np.testing.assert_allclose(data["light_pulses"].start, results.pulses["onset_s"])
    data.close()


def test_columns_are_described_and_nothing_is_invented(exported):
    results, path = exported
    with pynwb.NWBHDF5IO(path) as io:
        file = io.read()
        assert set(results.units) - set(file.units.colnames) == {"unit_id"}
        assert file.units["tag_latency_ms"].description.endswith("(ms)")
        assert (file.subject.species, file.subject.sex, file.subject.age) == (None, "U", "P0D/")
        assert "start time is unknown" in file.notes


def test_given_metadata_is_checked_and_written(table_results, tmp_path):
    path = tmp_path / "a.nwb"
    for bad in ({"age": "90 days"}, {"sex": "male"}, {"start_time": "2025-03-14T09:30"}):
        with pytest.raises(InputError, match=next(iter(bad.values()))):
            export_nwb(table_results, path, **bad)
    export_nwb(
        table_results, path, species="Mus musculus", age="P90D", sex="F", start_time="2025-03-14T09:30+01:00"
    )
    with pynwb.NWBHDF5IO(path) as io:
        file = io.read()
        assert (file.subject.species, file.subject.age, file.subject.sex) == ("Mus musculus", "P90D", "F")
        assert file.session_start_time.isoformat() == "2025-03-14T09:30:00+01:00"
    with pytest.raises(InputError, match="never replaces"):
        export_nwb(table_results, path)


def test_a_missing_extra_is_named(table_results, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(InputError, match=r"ephys-opto\[nwb\]"):
        export_nwb(table_results, tmp_path / "a.nwb")
