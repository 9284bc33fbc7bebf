"""What users are told: the errors that are shown without a traceback, and the notes that are warnings."""

from collections.abc import Iterable


class InputError(Exception):
    """Something the user can mend. Each problem names the file, the place and the cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


class RunError(Exception):
    """A run ended without an answer, or could not log it, though its input was accepted."""

    def __init__(self, *lines: str) -> None:
        super().__init__("\n".join(lines))


class Assumption(str):
    """A note on something assumed that can move the plan. It is shown as a warning, apart from the routine notes."""


def sort_notes(said: Iterable[str]) -> tuple[list[str], list[str]]:
    """The routine notes, and the warnings."""
    lines = list(said)
    warnings = [str(line) for line in lines if isinstance(line, Assumption)]
    return [line for line in lines if not isinstance(line, Assumption)], warnings


def prefixed(prefix: str, notes: Iterable[str]) -> list[str]:
    """An assumption stays one."""
    return [type(note)(prefix + note) for note in notes]


def printable(line: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line)


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few of many names, for a message."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
