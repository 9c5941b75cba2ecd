"""Runs of the shipped scenarios, which several experiments share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from massloc_ros.core.baseband import Baseband
from massloc_ros.core.geometry import Pose
from massloc_ros.core.layout import Layout
from massloc_ros.core.measurements import Fix, cast_ray
from massloc_ros.core.rays import cast_rays
from massloc_ros.core.types import Floats
from massloc_ros.files.tables import Bearings, Positions
from massloc_ros.methods import Options, make_locator
from massloc_ros.offline import Step, locate
from massloc_ros.report.scores import Score, score_bearings, score_poses
from massloc_ros.sim import Simulator
from massloc_ros.sim.recording import true_positions
from massloc_ros.sim.scenario_file import load_scenario
from massloc_ros.site.model import Site

RATE_HZ = 25.0  # windows 10 ms apart share their errors, so the paper's 100 Hz would add only time


@dataclass(frozen=True, eq=False)
class Run:
    """What one method heard in one scenario."""

    site: Site
    options: Options
    truth: Positions
    steps: list[Step]

    @property
    def bearings(self) -> Bearings:
        """All arrays' bearings."""
        return Bearings.from_bearings((s.array, b) for s in self.steps for b in s.frame.bearings)

    @property
    def fixes(self) -> list[Fix]:
        """The fixes, with the arrays' true poses."""
        return [fix for step in self.steps for fix in step.fixes]

    def refixed(self, poses: Mapping[str, Pose], divergence_limit_m: float = 0.1) -> list[Fix]:
        """Return the fixes that the same bearings give with other poses or another limit."""
        options = replace(self.options, divergence_limit_m=divergence_limit_m)
        locator, fixes = make_locator(self.site, options), []
        for step in self.steps:
            rays = [cast_ray(step.array, b, poses[step.array]) for b in step.frame.bearings]
            arrivals = step.frame.arrivals
            paths = None if arrivals is None else cast_rays(arrivals, poses[step.array])
            fixes += locator.add(step.array, step.frame.time, rays, paths)
        return fixes

    def score(self, fixes: Iterable[Fix] | None = None) -> Score:
        """Score some fixes, or the run's own."""
        return score_poses(Positions.from_fixes(self.fixes if fixes is None else fixes), self.truth)

    def bearing_score(self) -> Score:
        """Score the bearings."""
        return score_bearings(self.bearings, self.truth, self.site)


def run(scenario: str, seed: int, method: str, geometry: str = "ura", parts: str = "ideal") -> Run:
    """Run a method on a scenario's sound, masked to a geometry as the paper masked its own."""
    return _run(scenario, seed, method, geometry, parts)  # one spelling, for the cache


@cache
def _run(scenario: str, seed: int, method: str, geometry: str, parts: str) -> Run:
    simulator, sounds = _recording(scenario, seed, parts)
    site, layout = simulator.scenario.site, Layout.from_geometry(geometry)
    site = replace(site, arrays={n: replace(a, layout=layout) for n, a in site.arrays.items()})
    options = Options(method, RATE_HZ)
    return Run(site, options, true_positions(simulator), list(locate(site, sounds, options)))


def pooled(scores: Iterable[Score]) -> Floats:
    """Return all errors of some scores."""
    return np.concatenate([score.errors for score in scores])


@cache
def _recording(scenario: str, seed: int, parts: str) -> tuple[Simulator, dict[str, list[Baseband]]]:
    simulator = Simulator(load_scenario(scenario, seed, parts=parts))
    arrays = simulator.scenario.site.arrays
    return simulator, {name: list(simulator.baseband(name, block_s=1.0)) for name in arrays}
