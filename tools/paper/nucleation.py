"""Study 3: crystal nucleation, from runs that never reach equilibrium."""

from typing import Any

import numpy as np

import dle_mpi as dle

from .bench import Bench
from .report import BLACK, RED, centres, mean_with_error, panels, plot_landscape, plot_profile, print_table, save

SOURCES = {"data": ("data", BLACK, "-"), "model": ("dLE", RED, "--")}
PAPER = {"data": ("62%", "102"), "model": ("", "128")}
CRYSTALLINITY = "x (crystalline share)"


def study(bench: Bench) -> None:
    results = bench.run("nucleation-quick" if bench.quick else "nucleation")
    rows = [["", "reach x = 0.8", "paper", "nucleation time (δt)", "paper", "final mean of x"]]
    for source, (label, _, _) in SOURCES.items():
        times, (share, time) = results[f"{source}/first_passage/times"][:, 0], PAPER[source]
        final = results[f"{source}/evolution/mean"][0, -1]
        rows.append([label, f"{np.isfinite(times).mean():.0%}", share, mean_with_error(times), time, f"{final:.3f}"])
    print_table("Nucleation", rows)

    mean, variance, kurtosis = (results[f"noise_test/{key}"][0] for key in ("mean", "variance", "kurtosis"))
    memory, failures = results["noise_test/autocorrelation"][0, 1:], results.summary()["noise_test"]["failures"]
    friction = results["profiles/friction"][0]
    print(
        f"\nThe noise test {'fails for ' + ', '.join(failures) if failures else 'passes'}: mean {mean:.3f}, variance "
        f"{variance:.3f}, kurtosis {kurtosis:.2f}, autocorrelation up to {np.abs(memory).max():.3f}. The friction "
        f"varies by a factor of {np.nanmax(friction) / np.nanmin(friction):,.0f} (paper: about 1,000)."
    )
    _draw(bench, results)


def _draw(bench: Bench, results: dle.Results) -> None:
    figure, axes = panels(2, 4)
    for panel, (source, (label, colour, line)) in zip(axes, SOURCES.items(), strict=False):
        panel.plot(results[f"{source}/samples/times"], results[f"{source}/samples/x"][..., 0].T, color=colour, lw=0.8)
        panel.set(title=f"Runs of the {label}", xlabel="t (δt)", ylabel=CRYSTALLINITY, ylim=(0, 1))
        style: dict[str, Any] = {"color": colour, "ls": line, "label": label}
        axes[2].plot(results[f"{source}/evolution/times"], results[f"{source}/evolution/mean"][0], **style)
        plot_landscape(axes[3], results, source, **style)
        times = results[f"{source}/first_passage/times"][:, 0]
        axes[4].stairs(*np.histogram(times[np.isfinite(times)], np.linspace(0, 215, 16), density=True), **style)
    axes[2].set(title="Mean crystallinity", xlabel="t (δt)", ylabel="mean of x")
    axes[3].set(title="Landscape", xlabel=CRYSTALLINITY, ylabel="−ln P (kT)")
    axes[4].set(title="Nucleation times", xlabel="time to reach x = 0.8 (δt)", ylabel="probability density (1 / δt)")
    plot_profile(axes[5], results, "friction", RED)
    axes[5].set(title="Friction of the dLE", xlabel=CRYSTALLINITY, ylabel="friction (kT δt)", yscale="log")

    noise = centres(results["noise_test/edges"])
    axes[6].plot(noise, np.exp(-(noise**2) / 2) / np.sqrt(2 * np.pi), color=BLACK, lw=1, label="standard normal")
    axes[6].plot(noise, results["noise_test/density"][0], ".", color=RED, label="noise")
    axes[6].set(title="Noise test: distribution", xlabel="ξ", ylabel="probability density", yscale="log")
    axes[6].set(xlim=(-5, 5), ylim=(1e-5, 1))
    axes[7].axhline(0, color=BLACK, lw=1)
    axes[7].plot(results["noise_test/autocorrelation"][0], "o", color=RED, ms=4)
    axes[7].set(title="Noise test: memory", xlabel="delay (δt)", ylabel="autocorrelation of ξ")
    save(figure, axes, bench.figures / "paper-nucleation.png")
