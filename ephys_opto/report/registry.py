"""The sections of the session report: one for each stage that has a module of its name in ``sections``."""

from importlib import import_module
from importlib.util import find_spec

from ephys_opto.pipeline.results import Results
from ephys_opto.report.section import Section


def sections(results: Results) -> list[Section]:
    """The sections of the stages that ran, in the order in which they ran."""
    done = (entry["name"] for entry in results.run["stages"] if entry["status"] == "done")
    modules = (f"ephys_opto.report.sections.{name}" for name in done)
    return [import_module(module).SECTION for module in modules if find_spec(module)]
