"""Study 1: how long must the input's runs be? The paper's Table I and its figure of the hierarchical model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

import dle_mpi as dle

from .bench import Bench
from .report import (
    BLACK,
    BLUE,
    GREEN,
    RED,
    centres,
    panels,
    plot_landscape,
    plot_profile,
    print_table,
    save,
    waiting_time,
)

NS = 1000.0
DATA_SETS, QUICK_DATA_SETS = 8, 2
PAPER_REFERENCE = {(0, 1): 2.5, (0, 2): 23, (0, 3): 143, (1, 0): 2.4, (2, 0): 8, (3, 0): 30}
TABLE_PAIRS = (0, 1), (0, 2), (0, 3), (3, 0)


@dataclass(frozen=True)
class Input:
    """`paper` is its row of Table I. The further data sets are run for 32 × `length` ps, which keeps the error of
    each model far below the scatter between them."""

    example: str
    label: str
    colour: str
    line: str
    paper: tuple[str, ...]
    length: int


INPUTS = (
    Input("hierarchical-400ps", "0.4 ns", BLUE, ":", ("2.4 ± 0.02",), 250_000),
    Input("hierarchical-3ns", "3 ns", GREEN, "-.", ("2.4 ± 0.01", "22 ± 0.3"), 500_000),
    Input("hierarchical-16ns", "16 ns", RED, "--", ("2.5 ± 0.02", "21 ± 0.3", "110 ± 4.3", "24 ± 0.9"), 1_250_000),
)


def study(bench: Bench) -> None:
    reference = bench.run("hierarchical-reference", quick={"run.length": 300_000})
    models = {given: _models(bench, given) for given in INPUTS}
    _print_reference(reference)
    _print_table_one(reference, models)
    _draw(bench, reference, {given: sets[0] for given, sets in models.items()})


def _models(bench: Bench, given: Input) -> list[dle.Results]:
    """One for each independent data set; the first is the run file as it stands."""
    quick = {"run.trajectories": 32, "run.length": given.length / 10}
    models = [bench.run(given.example, quick=quick)]
    for seed in range(1, QUICK_DATA_SETS if bench.quick else DATA_SETS):
        changes = {"system.training.seed": seed, "run.seed": seed, "run.trajectories": 32, "run.length": given.length}
        models.append(bench.run(given.example, f"set{seed + 1}", changes | {"observe.checks": "false"}, quick=quick))
    return models


def _arrow(pair: tuple[int, int]) -> str:
    return f"{pair[0] + 1}→{pair[1] + 1}"


def _print_reference(reference: dle.Results) -> None:
    means = reference["model/waiting_times/mean"] / NS
    rows = [
        ["", *map(_arrow, PAPER_REFERENCE)],
        ["paper", *(f"{time:g}" for time in PAPER_REFERENCE.values())],
        ["here", *(waiting_time(reference, pair, NS) for pair in PAPER_REFERENCE)],
        ["difference", *(f"{means[pair] / time - 1:+.1%}" for pair, time in PAPER_REFERENCE.items())],
    ]
    print_table("Hierarchical landscape: mean waiting times of the reference, in ns", rows)


def _median_and_range(sets: Sequence[dle.Results], pair: tuple[int, int]) -> str:
    """A model that never makes the transition counts as infinitely slow."""
    times = np.array([results["model/waiting_times/mean"][pair] / NS for results in sets])
    low, middle, high = (f(np.where(np.isnan(times), np.inf, times)) for f in (np.min, np.median, np.max))
    return f"{middle:.3g} ({low:.3g} to {high:.3g})".replace("inf", "∞")


def _print_table_one(reference: dle.Results, models: Mapping[Input, Sequence[dle.Results]]) -> None:
    rows = [
        ["data", "", *map(_arrow, TABLE_PAIRS)],
        ["reference", "paper", "2.5 ± 0.01", "23 ± 0.2", "143 ± 3.3", "30 ± 0.7"],
        ["", "here", *(waiting_time(reference, pair, NS) for pair in TABLE_PAIRS)],
    ]
    for given, sets in models.items():
        pairs, blank = TABLE_PAIRS[: len(given.paper)], ["–"] * (len(TABLE_PAIRS) - len(given.paper))
        rows += [
            [f"dLE ({given.label})", "paper", *given.paper, *blank],
            ["", "first data set", *(waiting_time(sets[0], pair, NS) for pair in pairs), *blank],
            ["", f"median (range) of {len(sets)}", *(_median_and_range(sets, pair) for pair in pairs), *blank],
        ]
        events = [[results["data/waiting_times/events"][pair] for results in sets] for pair in pairs]
        rows.append(["", "events in the input", *(f"{min(counts)} to {max(counts)}" for counts in events), *blank])
    print_table("Table I: mean waiting times in ns", rows)


def _draw(bench: Bench, reference: dle.Results, models: Mapping[Input, dle.Results]) -> None:
    figure, axes = panels(2, 4)
    shown = [("reference", BLACK, "-", reference, len(TABLE_PAIRS))]
    shown += [(given.label, given.colour, given.line, results, len(given.paper)) for given, results in models.items()]
    for label, colour, line, results, transitions in shown:
        plot_landscape(
            axes[0], results, "model" if results is reference else "data", color=colour, ls=line, label=label
        )
        plot_landscape(axes[1], results, "model", color=colour, ls=line)
        for panel, pair in zip(axes[4:], TABLE_PAIRS[:transitions], strict=False):
            # Four of the observer's bins make one of these, and the first 16 hold single steps.
            edges, counts = results["model/waiting_times/edges"] / NS, results["model/waiting_times/counts"][pair]
            total = np.append(0, np.cumsum(counts))[16::4] / max(counts.sum(), 1)
            decades = np.log10(edges[16::4])
            panel.plot(10 ** centres(decades), np.diff(total) / np.diff(decades), color=colour, ls=line)
    for panel, title in zip(axes[:2], ("Landscapes of the data", "Landscapes of the dLE"), strict=True):
        panel.set(title=title, xlabel="x (nm)", ylabel="free energy (kT)", xlim=(-0.4, 3.4), ylim=(-0.5, 17))
    longest, units = INPUTS[-1], {"friction": "kJ ps / (mol nm²)", "noise": "kJ ps$^{1/2}$ / (mol nm)"}
    for panel, (name, unit) in zip(axes[2:4], units.items(), strict=True):
        exact = reference[f"profiles/{name}"][0, 0]
        panel.axhline(exact, color=BLACK, lw=1)
        plot_profile(panel, models[longest], name, longest.colour)
        panel.set(title=f"{name.capitalize()}, {longest.label}", xlabel="x (nm)", ylabel=f"{name} ({unit})")
        panel.set_ylim(0, 2 * exact)
    for panel, pair in zip(axes[4:], TABLE_PAIRS, strict=True):
        panel.set(title=f"Waiting times {_arrow(pair)}", xlabel="waiting time (ns)", ylabel="probability per decade")
        panel.set(xscale="log", xlim=(PAPER_REFERENCE[pair] / 300, PAPER_REFERENCE[pair] * 20))
    save(figure, axes, bench.figures / "paper-hierarchical.png")
