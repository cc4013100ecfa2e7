"""The summary of a run as text."""

import json
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from dle_mpi.cli.failures import printable
from dle_mpi.cli.progress import duration
from dle_mpi.store.results import Results

_MOST_TRANSITIONS = 20
_WIDTH = 100


def print_json(content: Any) -> None:
    """JSON has no infinity, so an unbounded end is null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(finite(content), indent=2))


def table(rows: Sequence[Sequence[str]], alignment: str) -> list[str]:
    """Lines with the columns aligned as "<" and ">" say."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (
        [f"{cell:{side}{width}}" for cell, side, width in zip(row, alignment, widths, strict=True)] for row in rows
    )
    return ["  " + "  ".join(row).rstrip() for row in cells]


def paragraph(text: str, label: str = "  - ") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label), break_on_hyphens=False)


def print_summary(results: Results, path: Path, everything: bool = False) -> None:
    summary, settings = results.summary(), results.meta["settings"]
    lines = [str(path), *_setup(summary, settings), *_waiting_times(summary, everything)]
    if settings["observe"]["first_passage"]:
        lines += _first_passage(summary)
    if "model/work/total" in results:
        work = results["model/work/total"]
        lines += [
            "",
            f"Work done: {_with_error(work.mean(), work.std() / math.sqrt(len(work)))}, spread {_number(work.std())}",
        ]
    count = len(summary["warnings"])
    lines += [
        "",
        f"Verdict: {count} warning{'s' * (count > 1)}; take care." if count else "Verdict: no warnings.",
    ]
    lines += [paragraph(warning, "  ! ") for warning in summary["warnings"]]
    lines += [paragraph(note) for note in summary["notes"]]
    click.echo(printable("\n".join(lines)))


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def _with_error(value: float | None, error: float | None) -> str:
    if value is None or not error:
        return _number(value)
    decimals = 1 - math.floor(math.log10(error))
    if not -8 <= decimals <= 8:
        return f"{value:.4g} ± {error:.2g}"
    return " ± ".join(f"{round(x, decimals):,.{max(decimals, 0)}f}" for x in (value, error))


def _setup(summary: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    unit, run, counted, facts = summary["time_unit"], summary["run"], summary["diagnostics"], summary["input"]
    names, model, rows = ", ".join(summary["columns"]), settings["model"], []
    if facts is None:
        kind = f"known system {settings['system']['name'] or 'from tables'}, in {names}"
    else:
        size = f"{facts['runs']:,} runs, {facts['frames']:,} frames" if facts["runs"] else "a pre-averaged table"
        rows.append(["Input", f"{size} of {names}, {facts['dt']:g} {unit} apart"])
        points = f"pre-averaged to {facts['points']:,} points" if facts["preaveraged"] else "not pre-averaged"
        kind = f"{'overdamped' if model['order'] == 1 else 'second order'}, lag {facts['lag']}, k = {model['k']}, "
        kind += (
            f"{model['noise']} noise, {'time-dependent ' * model['time_dependent']}{model['fields']} fields, {points}"
        )
    rows.append(["Model", kind])
    if summary["calibration"] or set(summary["rescale"]) != {1} or summary["substeps"] > 1:
        scales = summary["rescale"] if len(set(summary["rescale"])) > 1 else summary["rescale"][:1]
        text = f"S = {', '.join(f'{s:g}' for s in scales)}, {summary['substeps']} substep(s)"
        if found := summary["calibration"]:
            gap, plain = found["acf_difference"], found["plain_acf_difference"]
            text += f"; the ACFs differ by at most {gap:.3f} ({plain:.3f} at S = 1)"
        rows.append(["Rescaled", text])
    length = f"{run['steps']:,} steps of {summary['step']:g} {unit}"
    effort = f"{summary['ranks']} rank{'s' * (summary['ranks'] > 1)}, {duration(sum(summary['timings'].values()))}"
    rows.append(["Run", f"{run['trajectories']:,} trajectories × {length}; {effort}"])
    if not summary["finished"]:
        share = counted["steps"] / (run["trajectories"] * run["steps"])
        rows.append(["Unfinished", f"{share:.1%} of the steps are done; `dle run --resume` goes on"])
    if facts is not None:
        odd = f"{counted['far_steps']:,} far from the data, {counted['singular_steps']:,} singular"
        rows.append(["Steps", f"{odd}, {counted['runaways']} walkers ran away"])
    if test := summary["noise_test"]:
        rows.append(
            [
                "Noise test",
                "passed"
                if not test["failures"]
                else f"{'allowed for' if test['passed'] else 'failed'}: {', '.join(test['failures'])}",
            ]
        )
    return table(rows, "<<")


def _waiting_times(summary: dict[str, Any], everything: bool) -> list[str]:
    records = {(record["source"], record["from"], record["to"]): record for record in summary["waiting_times"]}
    model = [record for record in summary["waiting_times"] if record["source"] == "model"]
    if not model:
        return []
    agreement = {(record["from"], record["to"]): record["agrees"] for record in summary["transitions"]}
    shown = model
    if len(model) > _MOST_TRANSITIONS and not everything:
        first = summary["states"][:5]
        shown = [record for record in model if record["from"] in first and record["to"] in first]
    rows = [["", "model", "95% interval", "completed", "events", "data", "completed", "events", "agree"]]
    for record in shown:
        pair = record["from"], record["to"]
        row = [" → ".join(pair), _with_error(record["mean"], record["sem"])]
        row += [
            " to ".join(map(_number, record["interval"] or ())),
            _number(record["mean_completed"]),
            f"{record['events']:,}",
        ]
        if data := records.get(("data", *pair)):
            row += [
                _with_error(data["mean"], data["sem"]),
                _number(data["mean_completed"]),
                f"{data['events']:,}",
            ]
            row.append({True: "yes", False: "NO", None: "?"}[agreement.get(pair)])
        rows.append(row + [""] * (len(rows[0]) - len(row)))
    used = [i for i in range(len(rows[0])) if any(row[i] for row in rows[1:])]
    lines = table([[row[i] for i in used] for row in rows], "<" + ">" * (len(used) - 1))
    more = [f"  … and {len(model) - len(shown)} more: `dle show --all`"] if len(shown) < len(model) else []
    title = f"Waiting times in {summary['time_unit']}: mean ± sem, and the mean of the completed waits alone"
    return ["", title, *lines, *more]


def _first_passage(summary: dict[str, Any]) -> list[str]:
    rows = [["", "", "mean ± sem", "reached by"]]
    for record in sorted(summary["first_passage"], key=lambda record: summary["states"].index(record["state"])):
        reached = f"{record['reached']:,} of {record['runs']:,}"
        rows.append([record["state"], record["source"], _with_error(record["mean"], record["sem"]), reached])
    return ["", f"First-passage times in {summary['time_unit']}", *table(rows, "<<>>")]
