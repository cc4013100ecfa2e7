"""Study 2: a model of undriven NaCl is pulled apart, and compared with the pulled system itself."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

import dle_mpi as dle

from .bench import Bench
from .report import (
    BLACK,
    BLUE,
    GREEN,
    PURPLE,
    RED,
    centres,
    mean_with_error,
    panels,
    print_table,
    save,
    waiting_time,
)

SPRINGS = {"strong": 1000, "soft": 100}
COLOURS = BLUE, RED, GREEN, PURPLE
PAPER_DECAY = {"strong": "1; 5 at the barrier", "soft": "20"}
Pair = tuple[dle.Results, dle.Results]


def study(bench: Bench) -> None:
    few, little = {"run.trajectories": 200}, {"system.training.runs": 8}
    times: dict[str, object] = {"observe.biased_times": [5, 15, 25, 60]}
    pulled = {
        name: (
            bench.run("nacl-reference", name, times | {"drive.spring.constant": constant}, quick=few),
            bench.run(f"nacl-{name}", changes=times, quick=few | little),
        )
        for name, constant in SPRINGS.items()
    }
    free, short = {"drive.spring": [], "run.trajectories": 64, "run.length": 40_000}, {"run.length": 2000}
    reference = bench.run("nacl-reference", "undriven", free, quick=short)
    model = bench.run("nacl-strong", "undriven", free, quick=short | little)
    sources = ("reference", reference, "model"), ("input of the dLE", model, "data"), ("dLE", model, "model")
    rows = [["", "dissociation", "association"], ["paper", "130", "850"]]
    rows += [[label, *(waiting_time(r, pair, 1, source) for pair in ((0, 1), (1, 0)))] for label, r, source in sources]
    print_table("NaCl, undriven: mean waiting times in ps", rows)
    _print_pulled(pulled)

    figure, axes = panels(2, 4)
    for row, (name, pair) in enumerate(pulled.items()):
        _draw(axes[4 * row : 4 * row + 4], name, *pair)
    save(figure, axes, bench.figures / "paper-nacl.png")


def _decay_times(results: dle.Results, signal: str) -> list[float]:
    """For each origin, the delay in ps at which the two-time ACF first falls below 1/e; NaN if it does not."""
    lags, times = results[f"model/two_time/{signal}/lags"], []
    for curve in results[f"model/two_time/{signal}/values"][0]:
        n = int(np.argmax(curve < 1 / np.e))
        times.append(float(np.interp(1 / np.e, curve[[n, n - 1]], lags[[n, n - 1]])) if n else np.nan)
    return times


def _print_pulled(pulled: Mapping[str, Pair]) -> None:
    origins = ", ".join(f"{time:g}" for time in pulled["strong"][0]["model/two_time/position/times"])
    rows = [["spring", "", "reaches 0.7 nm (ps)", "work (kJ/mol)", f"Cx decay at t = {origins} (ps)", "Cv decay (fs)"]]
    for name, (reference, model) in pulled.items():
        rows.append([name, "paper", "", "", PAPER_DECAY[name], "25"])
        for label, results in ("reference", reference), ("dLE", model):
            means = map(mean_with_error, (results["model/first_passage/times"][:, 1], results["model/work/total"]))
            decays = ", ".join(f"{time:.3g}".replace("nan", "–") for time in _decay_times(results, "position"))
            rows.append(["", label, *means, decays, f"{1000 * np.mean(_decay_times(results, 'velocity')):.0f}"])
    print_table("NaCl, pulled: means over the runs, and the times in which the two-time ACFs fall to 1/e", rows)
    for name, (reference, model) in pulled.items():
        keys = (f"model/two_time/{signal}/values" for signal in ("position", "velocity"))
        position, velocity = (np.sqrt(np.nanmean((reference[key] - model[key]) ** 2)) for key in keys)
        noise = np.sqrt(2 / model.meta["run"]["trajectories"])
        print(
            f"\nWith the {name} spring, dLE and reference differ by {position:.3f} in Cx and {velocity:.3f} in Cv "
            f"(rms); sampling alone gives up to {noise:.3f}."
        )


def _draw(axes: Sequence[Axes], name: str, reference: dle.Results, model: dle.Results) -> None:
    x, static = centres(reference["biased_landscape/edges"][0]), reference["system/free_energy"][0]
    axes[0].plot(x, static, color=BLACK, label="no spring")
    biased = zip(model["biased_landscape/times"], model["biased_landscape/free_energy"][:, 0], COLOURS, strict=True)
    for time, landscape, colour in biased:
        axes[0].plot(x, landscape, color=colour, ls="--", label=f"{time:g} ps")
    axes[0].set(title=f"Biased landscape, {name} spring", xlabel="x (nm)", ylabel="free energy (kT)")
    axes[0].set(xlim=(0.2, 1.45), ylim=(-0.5, 12))
    for label, results, colour in ("reference", reference, BLACK), ("dLE", model, RED):
        lines = axes[1].plot(results["model/samples/times"], results["model/samples/x"][..., 0].T, color=colour, lw=0.4)
        lines[0].set_label(label)
    axes[1].set(title="Five trajectories each", xlabel="t (ps)", ylabel="x (nm)")
    for panel, signal, symbol in (axes[2], "position", "x"), (axes[3], "velocity", "v"):
        times, lags, exact = (reference[f"model/two_time/{signal}/{key}"] for key in ("times", "lags", "values"))
        curves = zip(times, COLOURS, exact[0], model[f"model/two_time/{signal}/values"][0], strict=True)
        for time, colour, solid, dashed in curves:
            panel.plot(lags, solid, color=colour, lw=1, label=f"t = {time:g} ps" if symbol == "v" else None)
            panel.plot(lags, dashed, color=colour, ls="--")
        panel.set(title="Reference (solid), dLE (dashed)", xlabel="τ (ps)", ylabel=f"$C_{symbol}$(t, t + τ)")
    axes[2].set(xscale="log", xlim=(0.05, 30))
