"""Finds the sessions below a folder."""

from pathlib import Path

from ephys_opto.errors import InputError
from ephys_opto.io.recordings import holds_recording
from ephys_opto.io.sorted import holds_sorted
from ephys_opto.pipeline.folder import HIDDEN, read_run

_TABLES = {"stimuli", "laser", "spikes", "startle", "startle_traces", "freezing"}
_TABLE_ENDINGS = {".csv", ".tsv", ".txt", ".xlsx", ".mat"}
_SETTINGS = {"session.toml", "session.toml.txt"}


def find_sessions(root: Path, out: Path) -> tuple[list[Path], list[str]]:
    """The topmost folders below `root` that hold a session's files, and warnings about the search."""
    if not root.is_dir():
        raise InputError(root, "There is no such folder", "Give a folder with sessions below it")
    warnings: list[str] = []
    seen = {out.resolve()} - {root.resolve()}

    def search(folder: Path) -> list[Path]:
        if folder.resolve() in seen:
            return []  # The output folder, or a link to a folder that is already counted.
        seen.add(folder.resolve())
        try:
            items = sorted(item for item in folder.iterdir() if not item.name.startswith("."))
            if folder != root and _holds_results(folder):
                return []
        except PermissionError:
            return [folder]  # Its run fails, which puts it in sessions.csv with the cause.
        if _has_data(folder):
            return [folder]
        below = [session for item in items if item.is_dir() for session in search(item)]
        if not _has_settings(folder):
            return below
        if below and (folder == root or any(_has_settings(session) for session in below)):
            warnings.append(f"{folder / 'session.toml'} is not read. Give shared settings with --config.")
            return below
        return [folder]

    sessions = search(root)
    if sessions == [root]:
        raise InputError(
            root, "This folder is itself a session", "Use `ephys-opto run`, or give the folder above"
        )
    if not sessions:
        raise InputError(root, "There are no sessions below this folder", "Give the folder that holds them")
    return sessions, warnings


def _holds_results(folder: Path) -> bool:
    try:
        return (folder / HIDDEN).is_dir() or read_run(folder) is not None
    except InputError:
        return False  # A lab's own run.json.


def _has_settings(folder: Path) -> bool:
    return any(file.name.lower() in _SETTINGS for file in folder.glob("*.*"))


def _has_data(folder: Path) -> bool:
    tables = (file for file in folder.glob("*.*") if file.suffix.lower() in _TABLE_ENDINGS)
    return (
        any(file.stem.lower() in _TABLES for file in tables)
        or holds_recording(folder)
        or holds_sorted(folder)
    )
