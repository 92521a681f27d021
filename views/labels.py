"""Placing the labels of a diagram where they cover least."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from softsplit.cases.grid import Floats

# Lengths are shares of the diagram's width and height.
_HALF_LETTER = 0.0042
_HALF_ROW = 0.0095
_PADDING = 0.003
_CLEARANCE = 0.011
#: The margin of the axes ends this far from the middle of the grid.
_EDGE = 0.55
#: A label is tried in this many directions, right beside its point and then at these further distances.
_DIRECTIONS = 16
_FURTHER = (0.035, 0.06)

# What counts against a spot. Covering one point of a branch counts 1.
_COVERS_BUS = 8.0
_COVERS_LABEL = 10.0
_FOR_DISTANCE = (0.0, 1.5, 4.0)
_LEAVES_DIAGRAM = 100.0

#: Points that fill a label's box, from −1 to 1 each way.
_BOX = np.array([(x, y) for x in (-1, -0.5, 0, 0.5, 1) for y in (-0.7, 0, 0.7)])


class Label(NamedTuple):
    """A text of one or more rows, and the point that it is about."""

    text: str
    place: Floats
    colour: str


def draw_labels(
    axes: Any, labels: Sequence[Label], buses: Floats, branch_points: Floats, span: Floats, nearest: float
) -> None:
    """Put each label on the side of its point where it covers least. Earlier labels choose first.

    Args:
        axes: The matplotlib axes to draw on.
        labels: What to write.
        buses: The places of the buses.
        branch_points: Points along the branches.
        span: The width and height of the diagram, in the units of the places.
        nearest: The least distance from a label to its point, as a share of the span.
    """
    taken = np.vstack([buses, branch_points]) / span
    weight = np.concatenate([np.full(len(buses), _COVERS_BUS), np.ones(len(branch_points))])
    middle = (buses.min(axis=0) + buses.max(axis=0)) / 2 / span
    turns = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    around = np.column_stack([np.cos(turns), np.sin(turns)])
    for label in labels:
        rows = label.text.split("\n")
        half_size = np.array([_HALF_LETTER * max(map(len, rows)), _HALF_ROW * len(rows)]) + _PADDING
        spots = label.place / span + np.vstack([around * (half_size + reach) for reach in (nearest, *_FURTHER)])
        covers = (np.abs(spots[:, None] - taken) < half_size + _CLEARANCE).all(axis=2)
        leaves = (np.abs(spots - middle) + half_size > _EDGE).any(axis=1)
        penalty = covers @ weight + np.repeat(_FOR_DISTANCE, _DIRECTIONS) + _LEAVES_DIAGRAM * leaves
        spot = spots[np.argmin(penalty)]
        _annotate(axes, label, spot * span, framed=len(rows) > 1)
        taken = np.vstack([taken, spot + half_size * _BOX])
        weight = np.concatenate([weight, np.full(len(_BOX), _COVERS_LABEL)])


def _annotate(axes: Any, label: Label, spot: Floats, framed: bool) -> None:
    axes.annotate(
        label.text,
        label.place,
        spot,
        fontsize=9,
        color=label.colour,
        ha="center",
        va="center",
        bbox={"boxstyle": "round,pad=0.15", "fc": "white", "ec": label.colour if framed else "none", "alpha": 0.88},
        arrowprops={"arrowstyle": "-", "color": label.colour, "lw": 0.5, "shrinkA": 0, "shrinkB": 6},
        parse_math=False,
        zorder=8,
    )
