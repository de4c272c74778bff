"""Writes docs/validation.md. Name modules, as in ``python -m validation gain``, to print only those."""

import os
import sys
from importlib import import_module
from pathlib import Path

from joblib import Parallel, delayed

from docs.generate import table
from validation.check import REAL_DATA, Check

MODULES = (
    *(
        "formats",
        "clocks",
        "sorted_sources",
        "sorting",
        "artifacts",
        "tuning",
        "gain",
        "tagging",
        "oddball",
        "intensity",
    ),
    *("fisher", "csd", "strf", "behaviour", "cohort", "models", "whole_cell"),
)
INTRODUCTION = """<!-- Written by `make validation`. -->

# Validation

Each method is checked against answers that it did not produce. `make validation` reruns every check, seeded, and writes
this page. The laser's effects on responses, and adaptation, rest on simulation alone: we know of no public spike
times from such experiments."""


def run(name: str) -> tuple[str, list[Check]]:
    module = import_module(f"validation.{name}")
    checks = module.run()
    print(f"{module.TITLE}: {len(checks)} checks", file=sys.stderr)
    return module.TITLE, checks


def section(title: str, checks: list[Check]) -> list[str]:
    parts = [f"## {title}"]
    for check in checks:
        cells = check.table.astype(object).where(check.table.notna(), "").map(str)
        rows = table([str(name) for name in cells.columns], cells.to_numpy().tolist())
        parts += [
            f"### {check.method}",
            f"**{check.source.capitalize()}.** {check.truth}",
            rows,
            check.remark,
        ]
    return parts


def overview(topics: list[tuple[str, list[Check]]]) -> str:
    rows = []
    for title, checks in topics:
        anchor = "".join(letter for letter in title.lower() if letter.isalnum() or letter in " -").replace(
            " ", "-"
        )
        sources = {check.source for check in checks}
        real = "; ".join(check.method for check in checks if check.source == "real recording")
        rows.append(
            [f"[{title}](#{anchor})", real or "none", ", ".join(sorted(sources - {"real recording"}))]
        )
    return table(["Topic", "Checked on real recordings", "Otherwise checked against"], rows)


def main(names: list[str]) -> None:
    if not names and not REAL_DATA.is_dir():
        sys.exit("The page needs the public recordings. Set EPHYS_OPTO_DATA to their folder.")
    topics = Parallel(min(len(names or MODULES), os.cpu_count() or 1))(
        delayed(run)(name) for name in names or MODULES
    )
    parts = [part for topic in topics for part in section(*topic) if part]
    if names:
        print("\n\n".join(parts))
    else:
        page = Path(__file__).parents[1] / "docs" / "validation.md"
        page.write_text(
            "\n\n".join([INTRODUCTION, overview(topics), *parts]) + "\n", encoding="utf-8", newline="\n"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
