"""The report of a batch."""

from functools import partial
from pathlib import Path
from urllib.parse import quote

import pandas as pd
from matplotlib.axes import Axes

from ephys_opto.analysis.animals import NEURAL_CHANGES
from ephys_opto.analysis.cohort import MEASURES, NOT_TAGGED, cohort_units, not_tagged
from ephys_opto.pipeline.batch.study import Study
from ephys_opto.plots.cohort import plot_by_animal, plot_gain_classes
from ephys_opto.plots.population import plot_off_on, scatter_groups
from ephys_opto.plots.style import GUIDE
from ephys_opto.report.html import count, format_cell, write_page
from ephys_opto.report.images import draw_large
from ephys_opto.report.section import Panel
from ephys_opto.stats.nested import MIN_SUBJECTS

_COMPARISONS = {
    "laser": "Effect of the laser",
    "groups": "Between groups",
    "groups_rate_matched": "Between groups, on units matched in laser-off rate",
    "cell_types": "Between cell types",
    "layers": "Between layers",
    "slope_against_rate": "Gain slope against change in evoked rate",
    "behaviour": "Change in behaviour against change in the neurons",
}
_HEADLINE = {"evoked_change_index": "evoked rate", "ppi_change_index": "behavioural threshold"}
_METHODS = (
    "Units were nested in sessions, and sessions in animals. Within each group, the mean change under the laser "
    "was estimated with a linear mixed model (statsmodels, restricted maximum likelihood, random intercepts for "
    "animal and session) and tested against a t distribution with one degree of freedom fewer than there were "
    "animals; groups were compared with Welch's approximation. A hierarchical bootstrap of animals, sessions and "
    "units served as a second test. Cell types and layers were compared within animals by the Skillings–Mack "
    f"test with permutation p-values. No test was made on fewer than {MIN_SUBJECTS} animals. P-values were "
    "adjusted for the false discovery rate over all tests (Benjamini–Hochberg). Noise and artifact units were "
    "left out, and tagged units were analysed apart from the others."
)


def write_study_report(study: Study, path: Path) -> None:
    """Write one self-contained HTML file."""
    sessions = study.sessions[["session", "subject", "group", "status", "n_units", "n_warnings", "cause"]]
    tests = {title: study.cohort[study.cohort["comparison"] == name] for name, title in _COMPARISONS.items()}
    write_page(
        "study.html",
        path,
        title=Path(study.run["root"]).name,
        facts=[count(len(sessions), "session"), count(study.animals["subject"].nunique(), "named animal")],
        findings=study_findings(study),
        warnings=study.run["warnings"],
        pictures=[draw_large(panel) for panel in _panels(study)],
        tests={title: _filled(rows.drop(columns="comparison")) for title, rows in tests.items() if len(rows)},
        animals=_filled(study.animals),
        sessions=sessions.to_dict("records"),
        links={name: f"./{quote(name)}/report.html" for name in study.run["reports"]},
        methods=_METHODS,
        run=study.run,
    )


def study_findings(study: Study) -> list[str]:
    """What was found, in a few sentences."""
    done, tests = int((study.sessions["status"] == "done").sum()), study.cohort
    findings = [
        f"{done} of {count(len(study.sessions), 'session')} done, with {count(len(study.units), 'unit')}."
    ]
    main = tests[(tests["comparison"] == "laser") & tests["measure"].isin(_HEADLINE) & tests["layer"].isna()]
    for test in main[main["cell_type"].isin([NOT_TAGGED]) | main["cell_type"].isna()].itertuples():
        whose = " of units that are not tagged" if test.cell_type == NOT_TAGGED else ""
        text = f"{test.group}: index of change in {_HEADLINE[test.measure]}{whose} {test.estimate:+.2f}"
        if pd.isna(test.p):
            findings.append(f"{text}; {test.notes}.")
        else:
            interval = f"95% interval {test.low:+.2f} to {test.high:+.2f}"
            p = f"p = {format_cell(test.p)}, adjusted {format_cell(test.p_adjusted)}"
            findings.append(f"{text} ({interval}; {p}; {count(test.n_animals, 'animal')}).")
    if n := int(tests["notes"].map(lambda note: str(note).startswith("too few animals")).sum()):
        findings.append(f"Too few animals for {n} of {count(len(tests), 'test')}; those have no p-value.")
    elif tests.empty:
        findings.append("No tests: no named animal has a measure taken with the laser both off and on.")
    return findings


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table.dropna(axis="columns", how="all")


def _panels(study: Study) -> list[Panel]:
    units, animals = cohort_units(study.units), study.animals
    others = not_tagged(units)
    each = "Dots are units and bars their mean."
    panels = [
        Panel(
            f"{label.split(',')[0]}, {whose}",
            partial(plot_by_animal, units=own, measure=name, label=label),
            each,
        )
        for whose, own, names in (
            ("not tagged", others, list(MEASURES)),
            ("tagged", units.drop(others.index), list(MEASURES)[:2]),
        )
        for name, label in MEASURES.items()
        if name in names and own[name].notna().any()
    ]
    if others["gain_class"].notna().any():
        panels.append(Panel("Gain classes, not tagged", partial(plot_gain_classes, units=others)))
    pairs = [
        ("Slope against rate change", others, "evoked_change_index", "log2_gain_slope", "units"),
        *((f"Behaviour against {label.lower()}", animals, name, "ppi_change_index", "animals")
          for name, label in NEURAL_CHANGES.items()),
    ]  # fmt: skip
    for title, table, x, y, points in pairs:
        if table[[x, y]].notna().all(axis=1).any():
            panels.append(Panel(title, partial(_scatter, table=table, x=x, y=y), f"Points are {points}."))
    for title, name, label in (
        ("Neurometric threshold", "threshold_{}_percent", "Threshold (%)"),
        ("Behavioural threshold", "ppi_threshold_{}_percent", "Threshold (%)"),
    ):
        off, on = animals[name.format("off")], animals[name.format("on")]
        if (off.notna() & on.notna()).any():
            draw = partial(plot_off_on, off=off, on=on, label=label, groups=animals["group"])
            panels.append(Panel(title, draw, "Points are animals."))
    return panels


def _scatter(ax: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    changes = NEURAL_CHANGES | {"ppi_change_index": "Behavioural threshold"}
    labels = {name: f"{label}, index of change" for name, label in changes.items()} | MEASURES
    scatter_groups(ax, table[x], table[y], table["group"])
    ax.axhline(0, color=GUIDE, linewidth=0.8, zorder=0)
    ax.axvline(0, color=GUIDE, linewidth=0.8, zorder=0)
    ax.set(xlabel=labels[x], ylabel=labels[y])
