"""Messages and progress bars on standard error. Both are silent outside :func:`reporting`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console

T = TypeVar("T")

_console: ContextVar[Console | None] = ContextVar("console", default=None)


@contextmanager
def reporting(enabled: bool = True) -> Iterator[None]:
    """Show, or silence, messages and bars inside the block."""
    token = _console.set(
        Console(stderr=True, markup=False, emoji=False, highlight=False) if enabled else None
    )
    try:
        yield
    finally:
        _console.reset(token)


def shows_bars() -> bool:
    """Whether someone is watching, so that other libraries should draw their bars too."""
    console = _console.get()
    return console is not None and (console.is_terminal or console.is_jupyter)


def say(message: str) -> None:
    """Tell the user one line."""
    if console := _console.get():
        console.print(message, soft_wrap=True)


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Iterate under a progress bar."""
    if not shows_bars():
        return items
    from rich.progress import track as bar

    return bar(items, description, total=total, console=_console.get(), transient=True)
