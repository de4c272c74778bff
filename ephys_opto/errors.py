"""The one error that stands for bad input."""

from os import PathLike


class InputError(ValueError):
    """Input that cannot be used. The command line prints it and exits with status 2.

    Parameters
    ----------
    path
        The file or folder at fault.
    cause
        What is wrong with it.
    remedy
        What the user can do.
    """

    def __init__(self, path: str | PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(str(path), cause, remedy)
        self.path, self.cause, self.remedy = str(path), cause, remedy

    def __str__(self) -> str:
        return f"{self.path}: {_sentence(self.cause)} {_sentence(self.remedy)}"


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."
