"""What a check returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum


class Severity(IntEnum):
    """How bad a finding is, numbered as in diagnostic_msgs."""

    WARNING = 1  # poses suffer
    ERROR = 2  # expect no poses, or wrong ones


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong."""

    severity: Severity
    cause: str  # a fixed name, listed in docs/guides/troubleshooting.md
    message: str  # one line: what was seen, a semicolon, and what to do
    subject: str = ""  # tells it from others of its cause, such as a tag or a pair of arrays

    @property
    def symptom(self) -> str:
        """What was seen."""
        return self.message.partition("; ")[0]

    @property
    def remedy(self) -> str:
        """What to do."""
        return self.message.partition("; ")[2]

    def __str__(self) -> str:
        return f"{self.severity.name.lower()} [{self.cause}]: {self.message}"


def warning(cause: str, message: str, subject: str = "") -> Finding:
    """Return a finding that makes poses worse."""
    return Finding(Severity.WARNING, cause, message, subject)


def error(cause: str, message: str, subject: str = "") -> Finding:
    """Return a finding that stops poses or makes them wrong."""
    return Finding(Severity.ERROR, cause, message, subject)


def with_remedy(problem: str, usual: str) -> str:
    """Return a device's own account of a problem, with the usual remedy unless it gives one."""
    return problem if "; " in problem else f"{problem}; {usual}"


def listed(items: Iterable[object], most: int = 12) -> str:
    """Return items for a message, the first few of them if they are many."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more
