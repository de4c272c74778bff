"""Joins many sessions' results into a study."""

from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from ephys_opto.analysis.animals import animal_table, animal_tests, gain_class_shares
from ephys_opto.analysis.cohort import cohort_statistics, finish
from ephys_opto.pipeline.assemble import conform
from ephys_opto.pipeline.batch.columns import study_tables
from ephys_opto.pipeline.batch.study import Study
from ephys_opto.pipeline.fingerprint import package_versions
from ephys_opto.pipeline.folder import read_run
from ephys_opto.pipeline.store import read_table

Runs = dict[str, dict[str, Any]]

#: These describe the animal, the rig or one recording, so they may well differ between sessions.
_DESCRIPTIVE = (
    *("subject.", "recording.", "events.", "laser.", "spikes.", "columns."),
    *("analysis.seed", "csd.borders_um", "csd.dead_channels", "sorting.bad_channels"),
)
_NAMES_SHOWN = 3


def pool(out: Path, states: list[dict[str, Any]], warnings: list[str]) -> Study:
    """Pool the results below `out`. Each state has a ``session``, a ``cause`` if it failed, and its animal."""
    units, sessions, runs = [], [], {}
    for state in states:
        name = state["session"]
        run = None if state["cause"] else read_run(out / name)
        if run is None:
            cause = state["cause"] or "Its results are not here. Workers must share this machine's folders."
            sessions.append(state | {"status": "failed", "cause": cause})
            continue
        runs[name] = run
        row = read_table(out / name, run, "session").iloc[0].to_dict()
        sessions.append(row | {"session": name, "status": "done", "n_warnings": len(run["warnings"])})
        own = read_table(out / name, run, "units").astype(object)
        units += [own.assign(session=name, subject=row["subject"], group=row["group"])] if len(own) else []

    text_ids = any(run["columns"]["units"]["unit_id"]["kind"] == "text" for run in runs.values())
    declared, tables, columns = study_tables(), {}, {}

    def add(name: str, table: pd.DataFrame) -> pd.DataFrame:
        tables[name], columns[name] = conform(table, declared[name], "text" if text_ids else "int")
        return tables[name]

    seed = min((run["settings"]["analysis"]["seed"] for run in runs.values()), default=0)
    all_units = add("units", pd.concat(units) if units else pd.DataFrame())
    all_sessions = add("sessions", pd.DataFrame(sessions))
    animals = add("animals", animal_table(all_units, all_sessions, seed))
    add("gain_classes", gain_class_shares(all_units))
    tests = cohort_statistics(all_units, seed=seed).to_dict("records")
    add("cohort", finish([*tests, *animal_tests(animals, seed)]))
    about = {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "warnings": [*warnings, *_session_warnings(all_sessions), *_setting_warnings(runs)],
        "seed": seed,
        "reports": [name for name, run in runs.items() if "report.html" in run["files"]],
        "versions": package_versions(),
        "columns": columns,
    }
    return Study(out, about, tables)


def _session_warnings(sessions: pd.DataFrame) -> list[str]:
    done = sessions[sessions["status"] == "done"]
    groups = done.dropna(subset="subject").groupby("subject")["group"].nunique(dropna=False)
    spellings = done["subject"].dropna().drop_duplicates()
    found = {
        "These sessions failed and are not pooled": sessions.loc[sessions["status"] == "failed", "session"],
        "These sessions have no subject.id, so the cohort statistics leave them out": done.loc[
            done["subject"].isna(), "session"
        ],
        "These subjects stand in more than one group": groups.index[groups > 1],
        "These subject ids differ only in case or spaces, yet count as separate animals": spellings[
            spellings.map(lambda name: "".join(name.casefold().split())).duplicated(keep=False)
        ],
    }
    return [f"{text}: {_listed(list(names))}." for text, names in found.items() if len(names)]


def _setting_warnings(runs: Runs) -> list[str]:
    """A warning for each analysis setting, and for the version, in which the sessions differ."""
    values: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, run in runs.items():
        flat = {"the ephys-opto version": run["version"], "preset": run["settings"]["preset"]}
        for section, settings in run["settings"].items():
            if isinstance(settings, dict):
                flat |= {f"{section}.{key}": value for key, value in settings.items()}
        for key, value in flat.items():
            values[key][str(_plain(value))].append(name)
    differing = [
        f"{key} is " + " but ".join(f"{value} in {_listed(names)}" for value, names in found.items())
        for key, found in values.items()
        if len(found) > 1 and not key.startswith(_DESCRIPTIVE)
    ]
    return [f"Sessions were analysed with different settings: {text}." for text in differing]


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
