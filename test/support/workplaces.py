"""Run the whole chain, with its checks, on a scenario's baseband."""

import numpy as np

from massloc_ros.health.log import FindingLog
from massloc_ros.methods import Options
from massloc_ros.offline import locate
from massloc_ros.sim import Simulator

CHI2_95, CHI2_9999 = 7.815, 21.1
OPTIONS = Options(rate_hz=25)


def basebands(scenario):
    simulator = Simulator(scenario)
    return {name: list(simulator.baseband(name, block_s=1.0)) for name in scenario.site.arrays}


class Outcome:
    """The fixes of a run, their errors, and what the checks found."""

    def __init__(self, scenario, site=None, sounds=None, steps=None):
        simulator, log, site = Simulator(scenario), FindingLog(), site or scenario.site
        self.steps = list(steps or locate(site, sounds or basebands(scenario), OPTIONS, check=True))
        for step in self.steps:
            for checker, findings in step.findings.items():
                log.add(checker, step.frame.time, findings)
        self.findings = log.findings()
        self.causes = {finding.cause for finding in self.findings}
        self.fixes = [fix for step in self.steps for fix in step.fixes]
        self.tags = np.array([fix.tag for fix in self.fixes])
        self.times = np.array([fix.time for fix in self.fixes])
        misses = [fix.position - simulator.position(fix.tag, fix.time) for fix in self.fixes]
        self.errors = np.linalg.norm(np.reshape(misses, (-1, 3)), axis=1)
        pairs = zip(self.fixes, misses, strict=True)
        self.squares = np.array([miss @ np.linalg.solve(f.covariance, miss) for f, miss in pairs])
        self._seconds = scenario.duration_s

    @property
    def misleading(self):
        return int(((self.squares > CHI2_9999) & (self.errors > 0.2)).sum())

    @property
    def inside95(self):
        return float(np.mean(self.squares < CHI2_95))

    def coverage(self, tag, since=1.0):
        edges = np.arange(since, self._seconds - 0.2, 0.1)
        return np.mean(
            np.histogram(self.times[(self.tags == tag) & (self.errors < 0.3)], edges)[0] > 0
        )

    def said(self, cause):
        return " ".join(finding.message for finding in self.findings if finding.cause == cause)
