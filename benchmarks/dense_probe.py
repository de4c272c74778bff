"""One dense shank on one and two cores, against spikeinterface's recipe, and at three times the channels.

    python -m benchmarks.dense_probe [--seconds 180] [--rounds 2] [--folder DIR]

Each measurement is a fresh process, start-up included. At the default length it needs 17 GB of disk.
"""

import argparse
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.measure import measure
from benchmarks.raw_session import ours, spikeinterface_alone

N_CHANNELS, SEED = 128, 0
#: Start-up weighs less in a longer recording, so the cores are also compared at this many times the length.
LONGER = 4


def simulate(folder, seconds):
    """A still probe with a cell for every two channels."""
    from validation import _drifting

    experiment = _drifting.tagging_at_the_end(SEED, N_CHANNELS // 2, seconds)
    places = _drifting.contacts(N_CHANNELS)
    _drifting.write_session(experiment, folder, places, _drifting.there_and_back(0), SEED)
    return experiment, places


def triple(experiment, session, folder):
    """A probe three times as long, with three times the cells."""
    from spikeinterface.core import aggregate_channels, concatenate_recordings, read_binary

    from validation import _drifting

    stored = read_binary(next(session.rglob("continuous.dat")), _drifting.RATE_HZ, "int16", N_CHANNELS + 2)
    stored, n_rows = stored.select_channels(stored.channel_ids[:N_CHANNELS]), stored.get_num_samples()
    later = [
        concatenate_recordings([stored.frame_slice(cut, n_rows), stored.frame_slice(0, cut)])
        for cut in (n_rows // 3, 2 * n_rows // 3)
    ]
    signal = aggregate_channels([stored, *later], renamed_channel_ids=np.arange(3 * N_CHANNELS))
    _drifting.write_signal(experiment, folder, _drifting.contacts(3 * N_CHANNELS), signal)


def main():
    from validation.sorting import match

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=180)
    parser.add_argument("--rounds", type=int, default=2, help="each run counts with its fastest round")
    parser.add_argument("--folder", type=Path, help="where to put the temporary files")
    args = parser.parse_args()
    with TemporaryDirectory(dir=args.folder) as name:
        plain, wide, long = (Path(name) / each for each in ("plain", "wide", "long"))
        experiment, places = simulate(plain, args.seconds)
        triple(experiment, plain, wide)
        simulate(long, LONGER * args.seconds)
        works = {
            "1 core": (ours, plain),
            "2 cores": (partial(ours, jobs=2), plain),
            "2 cores, no motion check": (partial(ours, jobs=2, motion="none"), plain),
            "spikeinterface, 2 cores, no motion check": (
                partial(spikeinterface_alone, places=places, jobs=2),
                plain,
            ),
            "384 channels, 2 cores": (partial(ours, jobs=2), wide),
            f"{LONGER * args.seconds} s, 1 core": (ours, long),
            f"{LONGER * args.seconds} s, 2 cores": (partial(ours, jobs=2), long),
        }
        peak_mb = {name: measure(*works[name])[0]["peak MB"] for name in list(works)[:5]}
        rounds = [
            {name: measure(*work, memory=False) for name, work in works.items()} for _ in range(args.rounds)
        ]
    runs = {name: min((each[name] for each in rounds), key=lambda run: run[0]["s"]) for name in works}
    table = pd.DataFrame({name: figures for name, (figures, _) in runs.items()}).T
    table["peak MB"] = pd.Series(peak_mb)
    table.insert(1, "slowest s", [max(each[name][0]["s"] for each in rounds) for name in works])
    whole = [(match(experiment.trains, found)[1] >= 0.9).sum() for _, found in list(runs.values())[:4]]
    table["whole cells"] = pd.Series(whole, table.index[:4])
    print(f"{N_CHANNELS} channels, {len(experiment.trains)} cells, {args.seconds} s\n")
    print(table.to_string(float_format="{:.0f}".format, na_rep=""), end="\n\n")

    (one, alone), (two, shared), (unchecked, as_is), (theirs, _), (large, _), *longer = runs.values()
    (long_one, long_alone), (long_two, long_shared) = longer

    def ratio(a, b):
        running = (a["s"] - a["compiling s"]) / (b["s"] - b["compiling s"])
        return f"{a['s'] / b['s']:.2f}×, or {running:.2f}× without compiling"

    def units(a, b):
        same = len(a) == len(b) and all(map(np.array_equal, a, b))
        return "the same spikes" if same else "DIFFERENT spikes"

    print(f"Speed on two cores against one: {ratio(one, two)} (target 1.6×); {units(alone, shared)}")
    print(
        f"The same at {LONGER * args.seconds} s: {ratio(long_one, long_two)}; {units(long_alone, long_shared)}"
    )
    print(f"Time with the motion check: {ratio(two, unchecked)} (target 1.15×); {units(shared, as_is)}")
    print(f"Time against spikeinterface: {ratio(unchecked, theirs)} (target 0.7×)")
    _, _, our_mb, their_mb, large_mb = peak_mb.values()
    print(f"Memory against spikeinterface: {our_mb / their_mb:.2f}× (target 0.5×)")
    print(
        f"Time for 384 channels: {ratio(large, two)} (target 3.3×), in {large_mb / 1e3:.1f} GB (target 3 GB)"
    )


if __name__ == "__main__":
    main()
