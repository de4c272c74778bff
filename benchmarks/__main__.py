"""Writes docs/benchmarks.md from the output of each benchmark. Name some to rerun only those."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
#: By module: the heading, and the method.
BENCHMARKS = {
    "analyses": (
        "Tuning, gain and tagging",
        "Tuning curves, Gaussian fits, gain with its class and intervals, and tagging, against the same analyses "
        "written unit by unit with pynapple and scipy. Both run on one thread, and their results must agree.",
    ),
    "reading": (
        "Reading",
        "Opening a recording of 32 channels and reading all of it a second at a time, from the disk's cache: through "
        "neo, against the plain reader that is kept for damaged files. Each is the lesser processor time of two, "
        "in a fresh process and without its imports. Memory is how far the process grows, at two lengths. "
        "It peaks while files are opened: in windows of up to 64 MB, or by one channel's whole file for legacy "
        "Open Ephys and Neuralynx.",
    ),
    "raw_session": (
        "A raw session",
        "A simulated 32-channel session from raw files to tables, against spikeinterface's own preprocessing, "
        "tridesclous2 and analyzer; then all stages but the sorter at two lengths. Each is a fresh process on one "
        "core, start-up included.",
    ),
    "dense_probe": (
        "A dense probe",
        "One still shank from spikeinterface's generator, with cells at 2–8 Hz and 60 light pulses, from raw files to "
        "tables. spikeinterface's recipe is that of the raw session, with two workers. The 384 channels are three "
        "copies of the 128, shifted in time. Memory is that of all processes, with shared pages counted once; "
        "compiling is the time in which any of them compiles. Each time is the faster of two rounds. Memory is "
        "measured in a round of its own, since watching it slows a run.\n\n"
        "Three minutes of signal miss the target for a second core. Imports, compiling and a few short steps stay "
        "on one core, and take a third of the run on two. They weigh less in a longer recording. On this virtual "
        "machine, repeats of one run differ by up to 21%, so the longer recording's ratio is not sure to meet it "
        "either.",
    ),
    "light_conditions": (
        "Light conditions",
        "A whole run without its report, on one core, with one light condition and with four. Every condition has "
        "as many trials as the dark, so four conditions are also 2.5 times the trials and the spikes.",
    ),
    "strf": (
        "Receptive fields",
        "Automatic smoothness determination for all units together, against a dense fit of each, on one thread.",
    ),
    "everyday": (
        "Start-up, reruns and the report",
        "Wall time of whole commands, as the median of several where they are short. The population figures cost "
        "about the same for any number of units, so a report of only a few costs more for each unit.",
    ),
}
INTRODUCTION = """<!-- Written by `make benchmarks`. -->

# Benchmarks

All data are simulated, and each ratio comes from one run. `make benchmarks` measures everything again, with 25 GB of
temporary files. The dense probe alone takes over half an hour.
"""


def section(name: str) -> str:
    title, method = BENCHMARKS[name]
    command = ["-m", f"benchmarks.{name}"]
    printed = subprocess.run([sys.executable, *command], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    machine = (
        f"{os.cpu_count()} cores ({platform.machine()}), {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}"
    )
    output = printed.decode("utf-8").strip("\n")
    return f"## {title}\n\n{method}\n\n`python {' '.join(command)}` on {machine}:\n\n```text\n{output}\n```\n"


if __name__ == "__main__":
    earlier = re.split(r"\n(?=## )", PAGE.read_text(encoding="utf-8"))[1:] if PAGE.exists() else []
    sections = {text.partition("\n")[0].removeprefix("## "): text for text in earlier}
    for name in sys.argv[1:] or BENCHMARKS:
        sections[BENCHMARKS[name][0]] = section(name)
        ordered = [sections[title] for title, _ in BENCHMARKS.values() if title in sections]
        PAGE.write_text("\n".join([INTRODUCTION, *ordered]), encoding="utf-8", newline="\n")
