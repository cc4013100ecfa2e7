"""Checks that go beyond the paper: resampled noise, the coverage of intervals, false alarms, and rescaling."""

import math
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import click
import numpy as np

import dle_mpi as dle

from .report import print_table, waiting_time

WELLS = {str(i + 1): {"x1": [i - 0.1, i + 0.1]} for i in range(4)}
TRUE_WAIT = 2490.0  # ps, from well 1 to well 2
QUIET = {"checks": False, "profile_bins": 0, "acf": False}
MOLECULES = (
    ("alanine", "radians", {"β": {"x2": [2.1, 3.1]}, "αR": {"x2": [-0.8, 0.2]}}),
    ("alanine_water", "degrees", {"β": {"x2": [120, 180]}, "αR": {"x2": [-75, -15]}}),
)


def noise(folder: Path) -> None:
    rows = [["data", "", "β→αR", "αR→β", "warnings"]]
    for name, unit, states in MOLECULES:
        if not (folder / name).is_dir():
            print(f"\n{name} is left out: give the folder that holds it with --data.")
            continue
        data = dle.read(folder / name / "*.npy", periodic={"x1": unit, "x2": unit})
        assert isinstance(data, dle.Trajectories)
        models: dict[str, dict[str, Any]] = {
            "Gaussian": {},
            "resampled": {"noise": "resampled"},
            "resampled, table": {"noise": "resampled", "fields": "table"},
            "resampled, pre-averaged tenfold": {"noise": "resampled", "preaverage": len(data.frames) // 10},
        }
        for number, (label, options) in enumerate(models.items()):
            results = dle.simulate(dle.fit(data, **options), steps=100_000, states=states)
            if not number:
                rows.append([name, "the data", *_both_ways(results, "data"), ""])
            rows.append(["", label, *_both_ways(results, "model"), str(len(results.warnings))])
    print_table("Mean waiting times in ps, k = 200", rows)


def _both_ways(results: dle.Results, source: str) -> list[str]:
    return [waiting_time(results, pair, 1.0, source) for pair in ((0, 1), (1, 0))]


def _hierarchical(frames: int, seed: int) -> dle.Model:
    return dle.fit(dle.generate(dle.system("hierarchical"), runs=100, frames=frames, seed=seed), preaverage=10_000)


def coverage(sets: int) -> None:
    states, replicates = {name: WELLS[name] for name in "12"}, {"replicates": 100, "trajectories": 32, "steps": 500_000}
    found = []
    for seed in range(sets):
        options = {"steps": 1_000_000, "start": [0.0], "seed": seed, "observe": QUIET}
        record = dle.simulate(_hierarchical(10_000, seed), states=states, uncertainty=replicates, **options)
        found.append([record.waiting_times[0][key] for key in ("mean", "sem")] + record.waiting_times[0]["interval"])
    mean, sem, low, high = np.array(found, float).T
    rows = [
        ["sets", "τ(1→2), ns", "mean ± 2 sem holds the truth", "the interval does", "median ratio of its ends"],
        [
            str(sets),
            f"{np.median(mean) / 1000:.2f} ({mean.min() / 1000:.2f} to {mean.max() / 1000:.2f})",
            str(np.sum(np.abs(mean - TRUE_WAIT) < 2 * sem)),
            str(np.sum((low <= TRUE_WAIT) & (high >= TRUE_WAIT))),
            f"{np.median(high / low):.2f}",
        ],
    ]
    print_table("Independent sets of 100 × 0.4 ns, each with 100 replicates; the truth is 2.49 ns", rows)


def alarms(sets: int) -> None:
    warnings = [
        dle.simulate(_hierarchical(400_000, seed), steps=2_000_000, start=[0.0], seed=seed, states=WELLS).warnings
        for seed in range(sets)
    ]
    print(f"\nOf {sets} independent sets of 100 × 16 ns, {sum(map(bool, warnings))} raised a warning.")
    for warning in chain.from_iterable(warnings):
        print(f"- {warning}")


def rescaling() -> None:
    system, states = dle.system("memory"), {"left": {"x1": [-math.inf, -0.8]}, "right": {"x1": [0.8, math.inf]}}
    data = dle.generate(system, runs=100, frames=50_000)
    rows = [["", "S", "left→right", "right→left"]]
    for label, model in ("the system", system), ("plain", dle.fit(data)), ('"auto"', dle.fit(data, rescale="auto")):
        results = dle.simulate(model, steps=500_000, states=states, observe=QUIET)
        waits = (waiting_time(results, pair, model.step) for pair in ((0, 1), (1, 0)))
        rows.append([label, f"{model.rescale[0]:g}", *waits])
    print_table("The memory system, from 100 runs of 50,000 frames: mean waiting times in frames", rows)


PARTS = "noise", "coverage", "alarms", "rescaling"


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--sets", default=20, type=click.IntRange(1), show_default=True, help="Independent data sets.")
@click.option(
    "--data",
    default=Path(__file__).resolve().parents[3] / "shared" / "data",
    type=click.Path(path_type=Path),
    help="A folder that holds alanine/*.npy and alanine_water/*.npy.",
)
def main(parts: tuple[str, ...], sets: int, data: Path) -> None:
    """Run the checks (default: all) and print their results as Markdown."""
    checks = partial(noise, data), partial(coverage, sets), partial(alarms, sets), rescaling
    for name in parts or PARTS:
        checks[PARTS.index(name)]()
