"""One time step and time unit for all files."""

import math
from dataclasses import dataclass

from dle_mpi.data.clock import Step, unequal_steps
from dle_mpi.data.findings import Findings
from dle_mpi.data.names import COUNTING_UNITS, SECONDS
from dle_mpi.data.settings import DataSettings


@dataclass
class Timing:
    """The step that one file shows. An `assumed` unit is the format's default, not the file's word."""

    source: str
    step: Step
    unit: str | None
    assumed: bool

    def factor(self, unit: str | None) -> float:
        """From this file's unit to `unit`; 1 unless both are units of time."""
        return SECONDS[self.unit] / SECONDS[unit] if self.unit in SECONDS and unit in SECONDS else 1.0

    def __str__(self) -> str:
        return f"{self.step.rounded():.6g} {self.unit or ''}".strip()


def common_step(timings: list[Timing], settings: DataSettings, findings: Findings) -> tuple[float, str | None]:
    """dt and the time unit, from the settings where they tell, else from the files."""
    if not timings:
        return settings.dt or 1.0, settings.time_unit
    best = max(timings, key=lambda timing: timing.step.count)
    for timing in timings:
        factor = timing.factor(best.unit)
        spread = max(timing.step.spread * factor, best.step.spread)
        tolerance = 1e-3 * best.step.mean + spread / timing.step.count + spread / best.step.count
        if abs(timing.step.mean * factor - best.step.mean) > tolerance:
            first, second = sorted((timing, best), key=timings.index)
            raise unequal_steps(first.source, str(first), second.source, str(second))
    counts = best.unit in COUNTING_UNITS
    unit = settings.time_unit or (None if counts and settings.dt else best.unit)
    factor = 1.0 if best.assumed else best.factor(unit)
    found = best.step.rounded() if factor == 1 else float(f"{best.step.rounded() * factor:.14g}")
    if settings.dt is None:
        if counts and unit in SECONDS:
            findings.warnings.add(
                "dt",
                f"{best.source} counts {best.unit}, so dt is {best}, which data.time_unit calls {unit}. Set "
                f"data.dt to the time between two frames in {unit}.",
            )
        return found, unit or "time units"
    if not counts and not math.isclose(found, settings.dt, rel_tol=1e-3):
        findings.warnings.add(
            "dt",
            f"data.dt = {settings.dt:g} is used, but the frames of {best.source} lie {best} apart. To skip "
            "frames, set data.lag instead.",
        )
    return settings.dt, unit
