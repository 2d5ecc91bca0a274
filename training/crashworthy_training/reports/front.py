"""The report of an optimisation."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from crashworthy_training.optimization import Optimum, Problem
from crashworthy_training.reports.page import BLUE, MUTED, Report, Section, Table, panels

_MOST_ROWS = 25


def front_report(
    name: str, problem: Problem, optimum: Optimum, volumes: Sequence[float], runs: int, warnings: Sequence[str]
) -> Report:
    front, objectives = optimum.front, list(problem.settings.objectives)
    progress, (ax,) = panels(width=6)
    ax.plot([count for count, _ in optimum.steps], volumes, "o-", color=BLUE)
    ax.set(xlabel="solver runs", ylabel="hypervolume")
    shown = front[np.unique(np.linspace(0, len(front) - 1, _MOST_ROWS).astype(int))]
    columns = [shown.designs, shown.objectives, *[shown.pf] * problem.has_pf]
    count = len(problem.space)
    rows = [[*problem.space.as_dict(row[:count]).values(), *row[count:].tolist()] for row in np.column_stack(columns)]
    table = Table([*problem.space.names, *objectives, *["pf"] * problem.has_pf], rows)
    sections = [
        Section(
            "Designs",
            "A line a design, each axis from its least to its greatest value.",
            _parallel(problem, optimum),
            table,
        ),
        Section(
            "Hypervolume by step",
            "As predicted at each step. Only the last keeps its distance from the surrogates' doubt.",
            progress,
        ),
    ]
    if pairs := list(combinations(range(len(objectives)), 2)):
        figure, axes = panels(len(pairs), width=6.5 if len(pairs) == 1 else 3.6, height=3.8)
        for ax, (i, j) in zip(axes, pairs, strict=True):
            for points, colour in ((optimum.steps[0][1].objectives, MUTED), (front.objectives, BLUE)):
                ax.plot(points[:, i], points[:, j], "o", ms=3.5, color=colour)
            ax.set(xlabel=objectives[i], ylabel=objectives[j])
        text = (
            "Blue is the result. Grey is the first step's guess, which may look better since it keeps no distance from "
            "the limits. A gap in the front may only mean that no run was made there."
        )
        sections.insert(0, Section("Pareto front", text, figure))
    limit = f" with a failure probability of at most {problem.settings.max_pf:g}" if problem.settings.max_pf else ""
    headlines = [(str(len(front)), "designs"), (f"{runs:,}", "solver runs"), (f"{volumes[-1]:.4g}", "hypervolume")]
    return Report(f"Optimisation of {name}", f"The best trade-offs found{limit}.", headlines, sections, warnings)


def _parallel(problem: Problem, optimum: Optimum) -> Figure:
    values = np.hstack([optimum.front.designs, optimum.front.objectives])
    low, high = values.min(axis=0), values.max(axis=0)
    shares = np.where(high > low, (values - low) / np.where(high > low, high - low, 1), 0.5)
    figure, (ax,) = panels(width=9.5, height=3.8)
    for line in shares:
        ax.plot(line, color=colormaps["viridis"](line[len(problem.space)]), lw=0.9, alpha=0.7)
    for k in range(values.shape[1]):
        ax.axvline(k, 0.08, 0.92, color=MUTED, lw=0.8)
        names = problem.space.choices[problem.space.names[k]] if k in problem.space.unordered else ()
        for height, value in ((-0.07, low[k]), (1.04, high[k])):
            ax.text(k, height, names[int(value)] if names else f"{value:.3g}", ha="center", fontsize=8)
    ax.set_xticks(
        range(values.shape[1]),
        [*problem.space.names, *problem.settings.objectives],
        rotation=30 * (values.shape[1] > 8),
    )
    ax.set(yticks=[], ylim=(-0.1, 1.1))
    ax.spines[:].set_visible(False)
    return figure
