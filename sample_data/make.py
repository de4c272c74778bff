"""Makes the simulated sample sessions again."""

import shutil
from pathlib import Path

import ephys_opto as eo

SAMPLES = {
    "simulated_tetrode": {
        "format": "open_ephys_legacy",
        "sample_rate_hz": 20000,
        "artifact_uv": 300,
        "n_units": 4,
        "n_repeats": 9,
        "n_pulses": 40,
    },
    "simulated_sorted": {
        "format": "sorted",
        "n_units": 12,
        "n_frequencies": 25,
        "n_repeats": 20,
        "n_pulses": 100,
    },
}

if __name__ == "__main__":
    for name, options in SAMPLES.items():
        folder = Path(__file__).parent / name
        shutil.rmtree(folder, ignore_errors=True)
        eo.simulate_session(folder, **options)
        for unused in [*folder.glob("*_AUX*"), *folder.glob("*_ADC*")]:
            unused.unlink()  # They would take the samples past 20 MB.
