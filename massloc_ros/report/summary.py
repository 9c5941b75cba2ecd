"""Scores as figures with names, for the terminal, JSON and the page alike."""

import math
from dataclasses import dataclass

from massloc_ros.report.scores import Score


@dataclass(frozen=True)
class Unit:
    """How errors are shown."""

    name: str
    scale: float
    digits: int


MILLIMETRES = Unit("mm", 1000.0, 1)
DEGREES = Unit("deg", 1.0, 2)
_PERCENTILES = {"median": 50, "p90": 90, "p95": 95, "p99": 99, "max": 100}


def figures(score: Score, unit: Unit) -> dict[str, float | None]:
    """Return a score's figures; None stands for one that the data does not give."""
    sizes = {"rmse": score.rmse, "mean": score.mean}
    sizes |= {name: score.percentile(level) for name, level in _PERCENTILES.items()}
    errors = {
        f"{name}_{unit.name}": round(unit.scale * size, unit.digits) for name, size in sizes.items()
    }
    shares = {"coverage": score.coverage, "weakest": score.weakest, "inside95": score.inside95}
    values = {"rows": score.rows, "ghosts": score.ghosts, **errors}
    values |= {name: round(share, 3) for name, share in shares.items()}
    return {name: None if math.isnan(value) else value for name, value in values.items()}


def table(score: Score, unit: Unit) -> list[dict[str, str]]:
    """Return a row of text for each tag or robot, and one for all if there are several."""
    parts = [(score.names.of(tag), score.of_tag(tag)) for tag in score.all_tags]
    if len(parts) != 1:
        parts.append(("all", score))
    hidden = {"weakest", "inside95"} if score.inside is None else {"weakest"}
    return [
        {score.names.kind: tag}
        | {
            name.replace("_", " "): _cell(value, unit.digits if name.endswith(unit.name) else 3)
            for name, value in figures(part, unit).items()
            if name not in hidden
        }
        for tag, part in parts
    ]


def _cell(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:.{0 if isinstance(value, int) else digits}f}"
