"""The verdict of a run. A warning is a reason not to trust it, and names the setting to try; a note is a
limit that a sound run has too."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dle_mpi.model.fitted import FittedModel
from dle_mpi.observables.base import Tree
from dle_mpi.store.hdf5 import within
from dle_mpi.workflow.analysis import Analysis
from dle_mpi.workflow.check import noise_advice
from dle_mpi.workflow.fitting import Subject

# The chance of any false alarm among all transitions, were model and data independent. They are not, since
# the model is fitted to the data, so it is lower.
_FALSE_ALARM = 0.04
FEW_EVENTS = 10
_FAR_SHARE = 0.005
_OUTSIDE_SHARE = 0.01
_UNEQUAL_SCALES = 10
# A neighbourhood with this share of a well's width flattens its curvature by a quarter.
_WIDE = 0.5
_ACF_GAP = 0.1
_APART = 3  # standard errors
_LISTED = 6


@dataclass
class Verdict:
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    transitions: list[dict[str, Any]] = field(default_factory=list)
    noise_test: dict[str, Any] | None = None


def judge(subject: Subject, analysis: Analysis, tree: Tree) -> Verdict:
    """`tree` has the groups model, and where they exist data, matched and uncertainty."""
    facts = subject.origin.facts or {}
    verdict = Verdict(list(facts.get("warnings", [])), list(facts.get("notes", [])))
    values = {name: quantity.values for name, quantity in tree.items()}
    _walkers(verdict, subject, within("model", values))
    _noise(verdict, subject, analysis)
    _resolution(verdict, subject, analysis)
    _calibration(verdict, subject)
    if "model/waiting_times/events" in values:
        _transitions(verdict, subject, values)
        _unlike_runs(verdict, subject, values)
        _sampling(verdict, subject, values)
    return verdict


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_LISTED]) + (f" and {len(items) - _LISTED} more" if len(items) > _LISTED else "")


def _walkers(verdict: Verdict, subject: Subject, model: dict[str, Any]) -> None:
    steps, runaways = max(int(model["diagnostics/steps"]), 1), model["diagnostics/runaways"]
    if len(runaways):
        remedy = "run.walls, a larger model.k, or more model.substeps"
        verdict.warnings.append(
            f"{len(runaways)} of {subject.origin.settings.run.trajectories} walkers ran away and were stopped, "
            f"the first after {runaways[:, 1].min()} steps. Their frames until then count, and bias the results. "
            f"Try {remedy if subject.origin.fitted else 'more model.substeps, or run.walls'}."
        )
    if (far := int(model["diagnostics/far_steps"])) > _FAR_SHARE * steps:
        verdict.warnings.append(
            f"{far / steps:.1%} of the steps were taken far outside the data, where the fields are guesses. Add "
            f"data from there, or try {'narrower ' * bool(subject.origin.settings.run.walls)}run.walls or a larger "
            "model.k."
        )
    if singular := int(model["diagnostics/singular_steps"]):
        verdict.warnings.append(
            f"{singular:,} steps ({100 * singular / steps:.2g}%) had a singular neighbourhood, in which a coordinate "
            "does not move by itself; it was regularised. Try a larger model.k or data.lag, or fewer data.columns."
        )
    outside = model["landscape/outside"] / np.maximum(
        model["landscape/counts"].sum(axis=1) + model["landscape/outside"], 1
    )
    if outside.max() > _OUTSIDE_SHARE:
        name = subject.origin.space.columns[np.argmax(outside)]
        verdict.notes.append(
            f"{outside.max():.0%} of the frames lie outside the landscape of '{name}'. observe.ranges widens it."
        )


def _noise(verdict: Verdict, subject: Subject, analysis: Analysis) -> None:
    if analysis.noise is None:
        if subject.origin.fitted:
            verdict.notes.append("The noise test was not made: it needs observe.checks, and more frames than model.k.")
        return
    failures, settings = analysis.noise.failures(), subject.origin.settings.model
    mended = {"tails"} if settings.noise == "resampled" else set()
    if (subject.model.rescale != 1).any():
        mended.add("memory")
    verdict.noise_test = {
        "passed": failures.keys() <= mended,
        "failures": failures,
        "frames": analysis.noise.frames,
    }
    for kind, finding in failures.items():
        if kind in mended:
            remedy = "resampled noise keeps them" if kind == "tails" else "the rescaling is meant to make up for it"
            verdict.notes.append(f"In the noise test {finding}; {remedy}.")
        else:
            advice = noise_advice(kind, settings.order, calibrated=settings.rescale == "auto")
            verdict.warnings.append(f"The noise test failed: {finding}. {advice}")


def _resolution(verdict: Verdict, subject: Subject, analysis: Analysis) -> None:
    model, names = subject.model, subject.origin.space.columns
    if not isinstance(model, FittedModel) or analysis.spreads is None or analysis.peak_widths is None:
        return
    widest, narrowest = np.argmax(analysis.spreads), np.argmin(analysis.spreads)
    if (ratio := analysis.spreads[widest] / analysis.spreads[narrowest]) > _UNEQUAL_SCALES:
        verdict.warnings.append(
            f"The coordinates are on very unequal scales: '{names[widest]}' spreads {ratio:.3g} times as far as "
            f"'{names[narrowest]}', which the distance therefore ignores. Try model.scale = \"std\"."
        )
        return
    # Along one axis, a uniform ball has the spread radius / √(d + 2).
    blur = float(np.median(model.survey.radius)) / math.sqrt(len(names) + 2)
    sharpest = np.argmin(analysis.peak_widths)
    if (share := blur / analysis.peak_widths[sharpest]) > _WIDE:
        finer = "a larger model.preaverage, " if model.reference.averaged else ""
        verdict.warnings.append(
            f"Neighbourhoods are as wide as the features: a typical one has {share:.0%} of the width of the main "
            f"peak of '{names[sharpest]}', which smooths wells and barriers. Try a smaller model.k, {finer}fewer "
            "data.columns, or more data."
        )


def _calibration(verdict: Verdict, subject: Subject) -> None:
    found = subject.calibration
    if found and (found["at_limit"] or found["acf_difference"] > _ACF_GAP):
        verdict.warnings.append(
            f"No rescaling follows the data well: at S = {found['rescale']:g} the autocorrelations differ by up to "
            f"{found['acf_difference']:.2f}. Try a larger data.lag, or model.rescale with a value for each coordinate."
        )


def rate_test(events: tuple[int, int], exposures: tuple[float, float], dispersion: float) -> float:
    """The two-sided p-value for equal rates. Given their sum, the first count is binomial; waits that scatter
    more than exponential ones count for fewer by the factor `dispersion`."""
    from scipy.special import betainc

    a, b = events[0] / dispersion, events[1] / dispersion
    share = exposures[0] / sum(exposures)
    at_least = betainc(a, b + 1, share) if a else 1.0
    at_most = betainc(b, a + 1, 1 - share) if b else 1.0
    return min(2 * float(min(at_least, at_most)), 1.0)


def _transitions(verdict: Verdict, subject: Subject, values: dict[str, Any]) -> None:
    """Compares the data with the matched walkers, whose runs start and last as the data's do."""
    data, matched = within("data/waiting_times", values), within("matched/waiting_times", values)
    if not data:
        return
    names = list(subject.origin.settings.states)
    pairs = [(i, j) for i in range(len(names)) for j in range(len(names)) if i != j]
    off = []
    for pair in pairs:
        events = int(data["events"][pair])
        record = {"from": names[pair[0]], "to": names[pair[1]], "input_events": events}
        record |= {"expected_events": None, "p_value": None, "agrees": None}
        if matched and data["exposure"][pair] > 0 and matched["exposure"][pair] > 0:
            own, exposures = int(matched["events"][pair]), (data["exposure"][pair], matched["exposure"][pair])
            scatter = own * (matched["sem"][pair] / matched["mean"][pair]) ** 2 if own >= FEW_EVENTS else 1.0
            chance, expected = (
                rate_test((events, own), exposures, max(scatter, 1.0)),
                own * exposures[0] / exposures[1],
            )
            agrees = chance >= _FALSE_ALARM / len(pairs)
            record |= {"expected_events": float(expected), "p_value": chance}
            record["agrees"] = None if agrees and max(events, expected) < 3 else agrees
            if not agrees:
                pace = "slow" if expected < events else "fast"
                off.append(
                    f"{record['from']} → {record['to']} ({events} events, where the model gives "
                    f"{expected:.3g}: too {pace})"
                )
        verdict.transitions.append(record)
    if off:
        settings = subject.origin.settings.model
        remedies = ['model.noise = "resampled"'] * (settings.noise == "gaussian") + ["another data.lag"]
        remedies += ['model.rescale = "auto"'] * (settings.rescale != "auto")
        verdict.warnings.append(
            f"Model and data disagree beyond their errors on {_listed(off)}. Try {', or '.join(remedies)}."
        )
    unvisited = [f"'{name}'" for name, share in zip(names, values["data/populations"], strict=True) if share == 0]
    if unvisited:
        verdict.warnings.append(
            f"The data never enter {_listed(unvisited)}, so the model knows nothing of it. Add data that do, or "
            "check the core in [states]."
        )
    few = [
        f"{r['from']} → {r['to']} ({r['input_events']})" for r in verdict.transitions if r["input_events"] < FEW_EVENTS
    ]
    if few:
        verdict.notes.append(f"Fewer than {FEW_EVENTS} events in the input stand behind {_listed(few)}.")
    if few and len(few) == len(pairs):
        verdict.warnings.append(
            f"No transition has {FEW_EVENTS} events in the input, so the data can hardly confirm any waiting time. "
            "Add data; uncertainty.replicates shows how far the times may be off."
        )


def _unlike_runs(verdict: Verdict, subject: Subject, values: dict[str, Any]) -> None:
    """Explains the rows of the summary that agree although their two means lie far apart."""
    names = list(subject.origin.settings.states)

    def apart(source: str, pair: tuple[int, int]) -> bool:
        mean, sem = (
            [values[f"{group}/waiting_times/{key}"][pair] for group in ("model", source)] for key in ("mean", "sem")
        )
        return bool(abs(mean[0] - mean[1]) > _APART * math.hypot(*sem))

    puzzling = [
        f"{record['from']} → {record['to']}"
        for record in verdict.transitions
        for pair in [(names.index(record["from"]), names.index(record["to"]))]
        if record["agrees"] and apart("data", pair) and apart("matched", pair)
    ]
    if puzzling:
        verdict.notes.append(
            f"On {_listed(puzzling)} the means of model and data lie apart because their runs differ in length, "
            "start, walls or drive. Walkers that are run like the data agree with them."
        )


def _sampling(verdict: Verdict, subject: Subject, values: dict[str, Any]) -> None:
    names, events = list(subject.origin.settings.states), values["model/waiting_times/events"]
    scarce = np.argwhere((events < FEW_EVENTS) & ~np.eye(len(names), dtype=bool))
    if len(scarce):
        pairs = _listed([f"{names[i]} → {names[j]}" for i, j in scarce])
        verdict.notes.append(f"The model made fewer than {FEW_EVENTS} transitions {pairs}. Raise run.steps for more.")
    if not subject.origin.fitted or len(names) < 2:
        return
    replicates = subject.origin.settings.uncertainty.replicates
    if not replicates:
        verdict.notes.append(
            "sem counts only the model's own events and leaves out the data's own error, which is usually far "
            "larger. Set uncertainty.replicates = 100 for intervals that include it."
        )
    elif replicates < 40:
        verdict.notes.append(f"{replicates} replicates are too few for 95%: the interval is their whole range.")
