"""Drawing with matplotlib, which is imported only when a new figure is needed."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from pyomo_sepnc.arrays import Floats
from pyomo_sepnc.display import clipped
from pyomo_sepnc.errors import OptionError, SepncError
from pyomo_sepnc.teaching.pictures.plane import Plane
from pyomo_sepnc.teaching.pictures.scenes import BLUE, GREEN, GREY, INK, ORANGE, RED, Scene

_MESH, _MOST_NAMED_ROWS = 240, 6
_ROW_COLOURS = (BLUE, ORANGE, "#cc79a7", "#56b4e9", INK, "#999933")
_AS_TEXT = {"parse_math": False, "usetex": False}  # a name may hold dollars and backslashes
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.6},
    "dots": {"linestyle": "", "marker": "o", "markersize": 4.5},
    "ticks": {"linestyle": "", "marker": "|", "markersize": 12, "markeredgewidth": 1.5},
    "rings": {"linestyle": "", "marker": "o", "markersize": 12, "fillstyle": "none", "markeredgewidth": 2},
    "stars": {"linestyle": "", "marker": "*", "markersize": 16, "markeredgecolor": "white", "zorder": 5},
}


def draw(scene: Scene, ax: Any) -> Any:
    ax, legend = _axes(ax), {}
    for kind, x, y, colour, label in scene.marks:
        if kind == "spans":
            spans = np.c_[x[0], x[1] - x[0]]
            artist = ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), color=colour, alpha=0.13, lw=0)
        elif kind == "band":
            artist = ax.fill_between(x, *y, color=colour, alpha=0.25, linewidth=0)
        else:
            (artist,) = ax.plot(x, y, color=colour, **_STYLES[kind])
        legend[label] = artist
    if scene.y_range:
        ax.set_ylim(*scene.y_range)
    if scene.rows:
        ax.set_yticks(-np.arange(len(scene.rows)), scene.rows)
    _label(ax, scene.title, scene.x_label, scene.y_label, legend)
    return ax


def draw_region(plane: Plane, details: dict[str, Any], ax: Any) -> Any:
    """`details` are those of a result, which may have a grid and tableaux."""
    ax = _axes(ax)
    x, y = plane.mesh(_MESH)
    objective, bodies = plane.evaluate(x, y)
    legend = {"feasible": _feasible_set(ax, plane, x, y, objective, bodies)}
    known = objective[np.isfinite(objective)]
    if len(known) and np.ptp(known) > 0:
        levels = np.unique([float(f"{level:.3g}") for level in np.percentile(known, [2, 8, 18, 32, 48, 64, 80, 93])])
        levels = levels if len(levels) > 4 else np.linspace(known.min(), known.max(), 9)
        contours = ax.contour(x, y, objective, levels, colors=GREY, linewidths=0.7, linestyles="solid")
        ax.clabel(contours, fontsize=7, fmt="%.6g")
        (legend["objective"],) = ax.plot([], [], color=GREY, linewidth=0.7)
    legend |= _boundaries(ax, plane, x, y, bodies)
    if details.get("tableaux"):
        legend |= _path(ax, plane, details)
    if np.isfinite(point := plane.values[plane.columns]).all():
        (legend["solution"],) = ax.plot(*point, color=GREEN, **_STYLES["stars"])
    margin = 0.04 * (plane.high - plane.low)
    x_range, y_range = zip(plane.low - margin, plane.high + margin)
    ax.set(xlim=x_range, ylim=y_range)
    held = ", ".join(f"{name} = {level:.4g}" for name, level in plane.held.items())
    _label(ax, clipped(f"Feasible region{f' at {held}' if held else ''}", 60), plane.names[0], plane.names[1], legend)
    return ax


def _feasible_set(ax: Any, plane: Plane, x: Floats, y: Floats, objective: Floats, bodies: Floats) -> Any:
    """An area; a curve, under one equality; and points, where a variable is an integer or equalities cross."""
    is_equality, is_discrete = plane.is_equality, plane.problem.integer[plane.columns].any()
    room = np.where(np.isfinite(objective), plane.room(bodies, ~is_equality), -1.0)
    if not is_equality.any() and room.max() > 0:
        ax.contourf(x, y, room, [0, room.max() + 1], colors=GREEN, alpha=0.07 if is_discrete else 0.2)
    if is_discrete:
        x, y = plane.mesh(_MESH, whole=True)
        objective, bodies = plane.evaluate(x, y)
        holds = np.isfinite(objective) & (plane.room(bodies, np.ones_like(is_equality)) > 0)
        return ax.plot(x[holds], y[holds], color=GREEN, **_STYLES["dots"])[0]
    if is_equality.sum() == 1:
        row = int(np.argmax(is_equality))
        level = plane.problem.row_lower[row]
        _contour(ax, x, y, np.where(room > 0, bodies[row], np.nan), level, colors=GREEN, linewidths=7, alpha=0.3)
    return None if is_equality.sum() > 1 else ax.fill([], [], color=GREEN, alpha=0.2, linewidth=0)[0]


def _boundaries(ax: Any, plane: Plane, x: Floats, y: Floats, bodies: Floats) -> dict[str, Any]:
    problem, legend = plane.problem, {}
    for (row, body), colour in zip(enumerate(bodies), itertools.cycle(_ROW_COLOURS)):
        levels = {problem.row_lower[row], problem.row_upper[row]}
        drawn = [_contour(ax, x, y, body, level, colors=colour, linewidths=1.4) for level in levels]
        if any(drawn) and len(bodies) <= _MOST_NAMED_ROWS:
            (legend[f"{clipped(problem.constraint_name(row), 30)} "],) = ax.plot([], [], color=colour, linewidth=1.4)
    return legend


def _contour(ax: Any, x: Floats, y: Floats, values: Floats, level: float, **style: Any) -> bool:
    is_crossed = bool((values < level).any() and (values > level).any())
    if is_crossed:
        ax.contour(x, y, values, [level], linestyles="solid", **style)
    return is_crossed


def _path(ax: Any, plane: Plane, details: dict[str, Any]) -> dict[str, Any]:
    """The grid, and the points of the tableaux by their numbers. Pivots that do not move share a point."""
    for name, rule in zip(plane.names, (ax.axvline, ax.axhline)):
        points = details["breakpoints"].get(name, [])
        for level in points if len(points) <= 25 else ():
            rule(level, color=GREY, linewidth=0.6, linestyle=":")
    visited = [tuple(float(tableau.point[name]) for name in plane.names) for tableau in details["tableaux"]]
    stops = [
        (point, [k for k, _ in group]) for point, group in itertools.groupby(enumerate(visited, 1), lambda e: e[1])
    ]
    for (start, _), (end, _) in itertools.pairwise(stops):
        ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": RED, "shrinkA": 3, "shrinkB": 6})
    for point, numbers in stops if len(stops) <= 12 else (stops[0], stops[-1]):
        text = str(numbers[0]) if len(numbers) == 1 else f"{numbers[0]}–{numbers[-1]}"
        ax.annotate(text, point, xytext=(7, 7), textcoords="offset points", color=RED, fontweight="bold", fontsize=9)
    return {"restricted entry": ax.plot(*zip(*visited), color=RED, marker="o", markersize=4.5)[0]}


def _axes(ax: Any) -> Any:
    if ax is not None:
        if not hasattr(ax, "fill_between"):
            raise OptionError(f"ax must be one matplotlib Axes, got {type(ax).__name__}.")
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise SepncError("The plots need matplotlib. Install it with: pip install matplotlib") from None
    return plt.subplots(figsize=(7.2, 4.2), layout="constrained")[1]


def _label(ax: Any, title: str, x_label: str, y_label: str, legend: dict[str, Any]) -> None:
    ax.set_title(title, fontsize="medium", **_AS_TEXT)
    ax.set_xlabel(x_label, **_AS_TEXT)
    ax.set_ylabel(y_label, **_AS_TEXT)
    entries = {label: artist for label, artist in legend.items() if label and artist is not None}
    if entries:  # the names are set afterwards, because matplotlib drops one that begins with an underscore
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 4, "columnspacing": 1.2}
        box = ax.legend(list(entries.values()), ["-"] * len(entries), fontsize="small", frameon=False, **place)
        for text, label in zip(box.get_texts(), entries):
            text.set(text=label, **_AS_TEXT)
