"""Study 4: a global model in five dimensions from short runs. The chain stands in for the peptide Aib9."""

from collections.abc import Mapping

import numpy as np
from scipy.signal import fftconvolve

import dle_mpi as dle

from .bench import Bench
from .msm import MarkovModel, markov_model
from .report import BLACK, BLUE, GREEN, PURPLE, RED, Floats, centres, panels, print_table, save, waiting_time

# In steps. The paper's step is 2 ps and its MSM's lag 1 ns.
STRIDE, MSM_LAG = 100, 500
EXAMPLES = {
    "reference": "chain-reference",
    "dLE, full data": "chain",
    "dLE, shorter runs": "chain-shorter",
    "dLE, fewer runs": "chain-fewer",
}
STYLES = dict(zip(EXAMPLES, [(BLACK, "-"), (RED, "--"), (BLUE, "-."), (GREEN, ":")], strict=True))
QUICK_DATA = {"chain": (2000, 1500), "chain-shorter": (2000, 600), "chain-fewer": (500, 1500)}
# L → R and R → L of Aib9, in ns.
PAPER = dict(zip([*EXAMPLES, "MSM"], [(161, 80), (200, 140), (162, 113), (178, 132), (132, 67)], strict=True))


def study(bench: Bench) -> None:
    runs = {label: _run(bench, example) for label, example in EXAMPLES.items()}
    # The same seed gives the same runs as the full model had; every tenth frame of them is enough here.
    given = runs["dLE, full data"].meta["settings"]["system"]["training"]
    size = {"runs": given["runs"], "frames": given["frames"] // 10, "stride": 10, "seed": given["seed"]}
    data = dle.generate(dle.system("chain"), **size).frames.reshape(size["runs"], size["frames"], -1)
    markov = markov_model(data, MSM_LAG // 10)
    _print_waits(runs, markov)
    lengths = _pathway_lengths(runs, markov)
    rows = [["", "resolution (steps)", "pathways", "most common", "mean"]]
    for (label, resolution), counts in lengths.items():
        mean = np.average(np.arange(len(counts)), weights=counts)
        rows.append([label, str(resolution), f"{counts.sum():,.0f}", str(counts.argmax()), f"{mean:.2f}"])
    print_table("Chain: the number of intermediate states on pathways L→R, with loops erased", rows)
    if markov is None:
        print("\nThe MSM is left out, since deeptime is not installed. `pip install deeptime` adds it.")
    _draw(bench, runs, data, lengths)


def _run(bench: Bench, example: str) -> dle.Results:
    quick = {"run.trajectories": 16, "run.steps": 400_000}
    if example in QUICK_DATA:
        quick |= dict(zip(("system.training.runs", "system.training.frames"), QUICK_DATA[example], strict=True))
        quick["model.preaverage"] = 100_000
    return bench.run(example, changes={"output.trajectory_stride": STRIDE}, quick=quick)


def _print_waits(runs: Mapping[str, dle.Results], markov: MarkovModel | None) -> None:
    def beside(label: str, mean: float) -> list[str]:
        return [f"{mean / means['reference']:.2f}", f"{sum(PAPER[label]) / sum(PAPER['reference']):.2f}"]

    means = {
        label: float(np.mean(r["model/waiting_times/mean"][[0, 1], [1, 0]])) / r.meta["step"]
        for label, r in runs.items()
    }
    rows = [["", "L→R", "R→L", "ratio to reference", "paper's ratio", "in L or R", "input in L or R"]]
    for label, results in runs.items():
        waits = [waiting_time(results, pair, results.meta["step"]) for pair in ((0, 1), (1, 0))]
        shares = (results.get(f"{source}/populations") for source in ("model", "data"))
        cells = ["" if share is None else f"{share[:2].sum():.1%}" for share in shares]
        rows.append([label, *waits, *beside(label, means[label]), *cells])
    if markov:
        steps = np.multiply(markov.waits, MSM_LAG)
        rows.append(["MSM, full data", *(f"{round(n, -1):,.0f}" for n in steps), *beside("MSM", steps.mean()), "", ""])
    print_table("Chain: mean waiting times in steps, and the share of frames in the two end states", rows)


def _pathway_lengths(runs: Mapping[str, dle.Results], markov: MarkovModel | None) -> dict[tuple[str, int], Floats]:
    """Counts by the number of intermediate states, for each source and time resolution in steps."""
    lengths = {}
    for route in "model/pathways/0", "model/pathways/1":
        for label, results in ("reference", runs["reference"]), ("dLE", runs["dLE, full data"]):
            resolution = round(results[f"{route}/resolution"] / results.meta["step"])
            lengths[label, resolution] = results[f"{route}/without_loops/lengths"]
    return lengths | ({("MSM", MSM_LAG): markov.lengths.astype(float)} if markov else {})


def _autocorrelation(series: Floats, lags: int) -> Floats:
    """Of (runs, frames), at the first `lags` delays."""
    series, frames = series - series.mean(), series.shape[1]
    sums = fftconvolve(series, series[:, ::-1], axes=1).sum(axis=0)[frames - 1 :][:lags]
    return sums / sums[0] * frames / (frames - np.arange(lags))


def _draw(
    bench: Bench, runs: Mapping[str, dle.Results], data: Floats, lengths: Mapping[tuple[str, int], Floats]
) -> None:
    figure, axes = panels(2, 4)
    frames = {label: results.trajectories for label, results in runs.items()}
    components = np.linalg.eigh(np.cov(frames["reference"].reshape(-1, data.shape[2]).T))[1][:, :-3:-1]
    components *= np.sign(components[0])
    projected, edges = {label: x @ components for label, x in frames.items()}, np.linspace(-3, 3, 81)
    sources = (
        ("reference", projected["reference"], BLACK, "-"),
        ("short runs", data @ components, BLUE, "-."),
        ("dLE", projected["dLE, full data"], RED, "--"),
    )
    for panel, (label, points, colour, line) in zip(axes, sources, strict=False):
        counts = np.histogram2d(points[..., 0].ravel(), points[..., 1].ravel(), (edges, edges))[0]
        energy = -np.log(np.where(counts > 0, counts / counts.sum(), np.nan))
        image = panel.pcolormesh(edges, edges, energy.T, vmin=5, vmax=11, cmap="viridis")
        panel.set(title=f"Landscape: {label}", xlabel="component 1", ylabel="component 2")
        along = counts.sum(axis=1) / counts.sum()
        axes[3].plot(centres(edges), -np.log(np.where(along > 0, along, np.nan)), color=colour, ls=line, label=label)
    figure.colorbar(image, ax=axes[2], label="−ln P (kT)", extend="both")
    axes[3].set(title="Along component 1", xlabel="component 1", ylabel="−ln P (kT)", ylim=(3, 6.5))
    for number, panel in enumerate(axes[4:6]):
        for label, points in projected.items():
            (colour, line), values = STYLES[label], _autocorrelation(points[..., number], 400)[1:]
            panel.plot(STRIDE * np.arange(1, 400), values, color=colour, ls=line, label=label)
        panel.set(title=f"ACF of component {number + 1}", xlabel="τ (steps)", ylabel="autocorrelation", xscale="log")
    styles = {"reference": (BLACK, "o-"), "dLE": (RED, "s--"), "MSM": (PURPLE, "^:")}
    for (label, resolution), counts in lengths.items():
        (colour, marks), panel = styles[label], axes[6 if resolution == 1 else 7]
        panel.plot(counts / counts.sum(), marks, color=colour, ms=4, label=label)
        panel.set(title=f"Pathways, every {'step' if resolution == 1 else f'{resolution} steps'}", xlim=(-0.5, 14))
        panel.set(xlabel="intermediate states", ylabel="probability", xticks=range(0, 15, 2))
    save(figure, axes, bench.figures / "paper-chain.png")
