import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import ephys_opto as eo

ROOT = Path(__file__).parents[2]
HEAVY = {"spikeinterface", "neo", "elephant", "statsmodels", "matplotlib", "numba", "sklearn", "torch"}


def imported_by(code):
    command = [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"]
    return set(subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout.split())


def test_importing_and_help_load_nothing_heavy():
    assert not imported_by("import ephys_opto.cli") & {*HEAVY, "numpy", "pandas", "scipy"}


def test_a_sorted_session_loads_no_signal_libraries(tmp_path):
    code = f"import ephys_opto as eo; eo.run('sample_data/simulated_sorted', {str(tmp_path)!r}, report=False)"
    assert not imported_by(code) & {"spikeinterface", "elephant", "numba", "torch"}
    assert not imported_by(code) & {*HEAVY, "scipy"}  # The second time, nothing has changed.


@pytest.mark.parametrize("name", eo.__all__)
def test_public_names_are_documented(name):
    item = getattr(eo, name)
    assert inspect.isfunction(item) or inspect.isclass(item)
    assert not inspect.getdoc(item).startswith(f"{name}(")
    if inspect.isfunction(item):
        assert [word for word in inspect.signature(item).parameters if word not in item.__doc__] == []


def test_the_samples_are_small():
    assert sum(file.stat().st_size for file in (ROOT / "sample_data").rglob("*") if file.is_file()) < 20e6
