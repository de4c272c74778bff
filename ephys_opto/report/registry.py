"""The sections of the session report: one for each stage that has a module of its name in ``sections``."""

import pkgutil
from importlib import import_module

from ephys_opto.pipeline.results import Results
from ephys_opto.report import sections as package
from ephys_opto.report.section import Section


def sections(results: Results) -> list[Section]:
    """The sections of the stages that ran, in the order in which they ran."""
    modules = [
        import_module(f"{package.__name__}.{found.name}") for found in pkgutil.iter_modules(package.__path__)
    ]
    declared = [module.SECTION for module in modules if hasattr(module, "SECTION")]
    done = [entry["name"] for entry in results.run["stages"] if entry["status"] == "done"]
    return [section for stage in done for section in declared if section.stage == stage]
