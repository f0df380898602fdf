"""Figures of how chains ran."""

from __future__ import annotations

import numpy as np

from ..records.chains import Trace
from ..records.convergence import MAX_R_HAT, autocorrelation, diagnose
from .style import COLOURS, label, new_figure, png


def trace_figure(traces: dict[str, Trace], reference: float | None) -> bytes:
    """Residual, acceptance and updated cells, with each kind of chain after the one before."""
    figure = new_figure(3.4)
    residual, accepted, updated = figure.subplots(1, 3)
    start = 0
    for (kind, trace), colour in zip(traces.items(), COLOURS):
        iteration = (start + trace.iteration) / 1000
        for axes, series in (
            (residual, trace.rms),
            (accepted, trace.accepted),
            (updated, trace.updated),
        ):
            lines = axes.plot(iteration, series, color=colour, linewidth=0.7)
            lines[0].set_label(kind if axes is residual else "")
        start += trace.iteration[-1]
    if reference is not None:
        residual.axhline(reference, color="#555555", linestyle="--", label="reference bed")
    residual.set_ylim(bottom=0)
    label(residual, "thousand iterations", "RMS residual (m/a)")
    for axes, name in (
        (accepted, "share of proposals accepted"),
        (updated, "share of cells updated"),
    ):
        axes.set_ylim(0, 1.02)
        label(axes, "thousand iterations", name)
    return png(figure)


def mixing_figure(traces: dict[str, Trace]) -> bytes:
    """The autocorrelation of the bed along the chains, and the distribution of R-hat over cells."""
    figure = new_figure(3.4)
    memory, agreement = figure.subplots(1, 2)
    for (kind, trace), colour in zip(traces.items(), COLOURS):
        values = autocorrelation(trace.probes[len(trace.iteration) // 2 :])
        memory.plot(trace.iteration[: len(values)], values, color=colour, label=kind)
        r_hat = np.sort(diagnose(trace).r_hat).clip(max=100)
        agreement.plot(r_hat, np.linspace(0, 1, len(r_hat)), color=colour, label=kind)
    memory.axhline(0, color="#555555", linewidth=0.7)
    label(memory, "lag in iterations", "autocorrelation of the bed")
    agreement.axvline(MAX_R_HAT, color="#555555", linestyle="--")
    agreement.set_xlim(0.9, min(agreement.get_xlim()[1], 10))
    label(agreement, "R-hat", "share of cells below")
    return png(figure)
