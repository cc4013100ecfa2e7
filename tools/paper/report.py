"""Tables and figures in one style."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

import dle_mpi as dle

Floats = NDArray[np.float64]

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLACK, BLUE, GREEN, RED, PURPLE = "#000000", "#0072B2", "#009E73", "#D55E00", "#CC79A7"


def print_table(title: str, rows: Sequence[Sequence[str]]) -> None:
    """In Markdown; the first row is the header."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{title}\n")
    for row in (rows[0], ["-" * width for width in widths], *rows[1:]):
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |", flush=True)


def with_error(value: float, error: float) -> str:
    """Both rounded to two digits of the error."""
    if not (math.isfinite(value) and error > 0):
        return f"{value:.3g}" if math.isfinite(value) else "–"
    decimals = 1 - math.floor(math.log10(error))
    return " ± ".join(f"{round(number, decimals):,.{max(decimals, 0)}f}" for number in (value, error))


def mean_with_error(values: Floats) -> str:
    """Of the finite values."""
    values = values[np.isfinite(values)]
    return with_error(values.mean(), values.std(ddof=1) / math.sqrt(len(values))) if len(values) > 1 else "–"


def waiting_time(results: dle.Results, pair: tuple[int, int], unit: float, source: str = "model") -> str:
    """The mean waiting time between two states, in multiples of `unit`."""
    return with_error(*(results[f"{source}/waiting_times/{key}"][pair] / unit for key in ("mean", "sem")))


def centres(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def panels(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3.3 * columns, 2.9 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def plot_landscape(axes: Axes, results: dle.Results, source: str, **style: Any) -> None:
    """Along the first coordinate."""
    axes.plot(centres(results[f"{source}/landscape/edges"][0]), results[f"{source}/landscape/free_energy"][0], **style)


def plot_profile(axes: Axes, results: dle.Results, name: str, colour: str) -> None:
    """Along the first coordinate, with its standard error."""
    values, errors = results[f"profiles/{name}"][0], results[f"profiles/{name}_error"][0]
    axes.errorbar(centres(results["profiles/edges"][0]), values, errors, fmt=".", color=colour, elinewidth=0.8)


def save(figure: Figure, axes: Sequence[Axes], path: Path) -> None:
    """Letters the panels, gives them their legends, and writes a PNG with a palette, which keeps it small."""
    for letter, panel in zip("abcdefghijkl", axes, strict=False):
        title = panel.get_title()
        panel.set_title("")
        panel.set_title(f"({letter}) {title}", loc="left", fontsize=10)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize=8, frameon=False)
    figure.savefig(path, dpi=100)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(path, optimize=True)
