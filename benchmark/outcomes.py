"""What a user would make of a run: which tags are served, how well, and whether it warns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from massloc_ros.core.measurements import Bearing
from massloc_ros.core.types import Floats
from massloc_ros.files.tables import Positions
from massloc_ros.health.log import FindingLog
from massloc_ros.health.site import check_layout, check_poses
from massloc_ros.methods import Options
from massloc_ros.offline import locate
from massloc_ros.offline.listening import Sound
from massloc_ros.report.scores import Score, score_poses, tracks_of
from massloc_ros.site.model import Site

OPTIONS = Options(rate_hz=25)
SERVED = 0.95  # the coverage from which a tag counts as served
OVERCONFIDENT = 0.8  # a run with a lower share of its poses in their 95 % ellipsoid
MISLEADING_SQUARES = 21.1  # chi-squared, at 99.99 %
MISLEADING_M = 0.2


@dataclass(frozen=True, eq=False)
class Outcome:
    """One run, as `massloc locate` would make it."""

    score: Score
    sigmas: Floats  # (poses,), the root of each covariance's trace
    misleading: int  # poses, ghosts among them
    warnings: set[str]  # their causes
    bearings: list[tuple[str, Bearing]]  # with their arrays' names

    def __str__(self) -> str:
        coverages = ", ".join(f"{tag}: {share:.2f}" for tag, share in self.score.coverages.items())
        return (
            f"coverage {coverages}; median {1e3 * self.score.median:.0f} mm; "
            f"{self.score.inside95:.2f} inside 95 %; {self.misleading} misleading; "
            + (", ".join(sorted(self.warnings)) or "no warning")
        )

    @classmethod
    def of(cls, site: Site, sounds: Mapping[str, Sound], truth: Positions) -> "Outcome":
        """Locate with all checks on, and score the poses."""
        steps, log = list(locate(site, sounds, OPTIONS, check=True)), FindingLog()
        for step in steps:
            for checker, findings in step.findings.items():
                log.add(checker, step.frame.time, findings)
        layouts = [found for name in sounds for found in check_layout(site, name, OPTIONS.method)]
        fixes = [fix for step in steps for fix in step.fixes]
        poses = Positions.from_fixes(fixes)
        score = score_poses(poses, truth)
        return cls(
            score,
            np.sqrt([np.trace(fix.covariance) for fix in fixes]),
            misleading(poses, truth) + score.ghosts,
            {finding.cause for finding in check_poses(site) + layouts + log.findings()},
            [(step.array, bearing) for step in steps for bearing in step.frame.bearings],
        )


def misleading(poses: Positions, truth: Positions) -> int:
    """Count the poses that are far off, and far outside their own covariance."""
    if poses.covariances is None:
        return 0
    count = 0
    for tag, track in tracks_of(truth, poses.times).items():
        own = (poses.tags == tag) & track.sounds(poses.times)
        misses = poses.positions[own] - track.at(poses.times[own])
        weighted = np.linalg.solve(poses.covariances[own], misses[..., None])[..., 0]
        far = np.linalg.norm(misses, axis=1) > MISLEADING_M
        count += int((far & ((misses * weighted).sum(1) > MISLEADING_SQUARES)).sum())
    return count


def summary(outcomes: Sequence[Outcome]) -> dict[str, str]:
    """Return a table's cells. Error and sigma are the middle run's, of those with poses."""
    coverages = np.array([share for run in outcomes for share in run.score.coverages.values()])
    posed = [run for run in outcomes if len(run.score.errors)]
    return {
        "Tags served": f"{(coverages >= SERVED).sum()} of {len(coverages)}",
        "Coverage": f"{coverages.mean():.2f}",
        "Median (mm)": _middle_mm(run.score.median for run in posed),
        "Stated sigma (mm)": _middle_mm(float(np.median(run.sigmas)) for run in posed),
        "Runs": str(len(outcomes)),
        "that mislead": str(sum(run.misleading > 0 for run in outcomes)),
        "are overconfident": str(sum(run.score.inside95 < OVERCONFIDENT for run in posed)),
        "get a warning": str(sum(bool(run.warnings) for run in outcomes)),
    }


def _middle_mm(metres: Iterable[float]) -> str:
    values = list(metres)
    return f"{1e3 * np.median(values):.0f}" if values else "-"
