"""Keep account of the tags that are heard, and get no fixes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from massloc_ros.core.arrivals import Role
from massloc_ros.core.measurements import Doubt, Fix

PATIENCE_S = 2.0  # a tag that is heard for so long without a fix is reported
HEARD_S = 1.0  # an array hears a tag if it did so lately


@dataclass(frozen=True)
class Absence:
    """Who hears a tag that gets no fixes, and how."""

    tag: int
    direct: tuple[str, ...]  # the arrays that hear its direct path
    echoes: tuple[str, ...]  # those that hear only its echoes
    doubt: Doubt | None
    placed: int | None  # another tag that gets fixes from all of its direct arrays
    louder: tuple[float, int, str]  # by how many dB at most, which tag is louder at which array


@dataclass
class _Account:
    since: float  # its last fix, or when it began to be heard
    heard: float
    direct: dict[str, float] = field(default_factory=dict)
    echoes: dict[str, float] = field(default_factory=dict)
    level_db: dict[str, float] = field(default_factory=dict)  # of its direct path, by array


class Absences:
    """When each tag was last heard, by whom, and when it was last placed."""

    def __init__(self) -> None:
        self._accounts: dict[int, _Account] = {}

    def add(
        self, array: str, time: float, paths: Iterable[tuple[int, int, float]], fixes: Sequence[Fix]
    ) -> None:
        """Take the tags, roles and levels of an array's paths, and the fixes that came of them."""
        for tag, role, level_db in paths:
            if role > Role.ECHO:
                self._accounts.pop(tag, None)  # the receiver itself reports those
                continue
            if role not in (Role.DIRECT, Role.ECHO):
                continue  # the receiver has yet to sort it
            account = self._accounts.get(tag)
            if account is None or time - account.heard > HEARD_S:
                account = self._accounts[tag] = _Account(time, time)
            account.heard = time
            (account.direct if role == Role.DIRECT else account.echoes)[array] = time
            if role == Role.DIRECT:
                account.level_db[array] = level_db
        for tag in {fix.tag for fix in fixes} & self._accounts.keys():
            self._accounts[tag].since = time

    def louder(self, tag: int, time: float) -> tuple[float, int, str]:
        """Return by how many dB at most, and which tag at which array, is louder than this one."""
        own = self._accounts[tag]
        return max(
            (
                (other.level_db[array] - own.level_db[array], name, array)
                for name, other in self._accounts.items()
                for array in own.direct.keys() & other.direct.keys()
                if time - min(own.direct[array], other.direct[array]) < HEARD_S
            ),
            default=(0.0, tag, ""),
        )

    def at(self, time: float) -> list[tuple[int, tuple[str, ...], tuple[str, ...]]]:
        """Return each tag that is overdue, with the arrays that hear it directly and otherwise."""
        found = []
        for tag, account in sorted(self._accounts.items()):
            if time - account.heard < HEARD_S and account.heard - account.since > PATIENCE_S:
                direct = {array for array, when in account.direct.items() if time - when < HEARD_S}
                echoes = {array for array, when in account.echoes.items() if time - when < HEARD_S}
                found.append((tag, tuple(sorted(direct)), tuple(sorted(echoes - direct))))
        return found
