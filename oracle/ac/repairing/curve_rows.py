"""Capability curves in a linearised state: the Q range that a source gains or loses as its active power moves."""

import numpy as np

from softsplit.cases.columns import Floats, Ints
from softsplit.cases.curves import MAX_MVAR, MIN_MVAR, MW, has_curve
from softsplit.oracle.ac.flow.powerflow import PowerFlow
from softsplit.oracle.ac.repairing.moves import Moves
from softsplit.oracle.lp.linear import INF, LinearModel

#: A source this near a piece of its curve is on it. Otherwise rounding at Pmax would hide the last piece.
_ON_PIECE_MW = 1e-3


class CurveRows:
    """For each source on a curve, a column for the Mvar by which each of its two Q limits moves outwards.

    A limit stays behind the straight line of each piece of its curve. That is exact for the usual, convex chart.
    Of any other, the lines that would cut off the present point are left out.

    Args:
        model: The LP.
        flow: The state that it is linearised at.
        slack: The columns of each island's change of slack.

    Attributes:
        sources: Those that have a curve, at a node that holds its voltage.
    """

    def __init__(self, model: LinearModel, flow: PowerFlow, slack: Ints) -> None:
        self._model = model
        self._flow = flow
        sources = flow.sources
        topology = flow.topology
        self.sources = np.zeros(0, np.int64)
        if (curves := topology.network.curves) is None:
            return
        self.sources = np.flatnonzero(has_curve(curves) & sources.running & sources.regulates[topology.source_node])

        count = len(self.sources)
        self._change_mw = model.add_columns(count, -INF, INF)
        slack_share = sources.slack_shares(flow.slack_mw)[1][self.sources]
        own_slack = slack[topology.source_island[self.sources]]
        self._change_rows = model.add_rows(count, 0, 0, (-1, self._change_mw), (slack_share, own_slack))
        self._outwards = [
            self._add_limit(curves[..., [MW, MIN_MVAR]], -1, sources.min_mvar, topology.network.min_mvar),
            self._add_limit(curves[..., [MW, MAX_MVAR]], 1, sources.max_mvar, topology.network.max_mvar),
        ]

    def _add_limit(self, sides: Floats, sign: int, present_mvar: Floats, fixed_mvar: Floats) -> Ints:
        """The columns of the lower (sign −1) or upper limits, whose side of each curve is (n_source, n_point, 2)."""
        share = self._flow.sources.share
        to_fixed_mvar = sign * (share * fixed_mvar - present_mvar)
        outwards = self._model.add_columns(len(self.sources), -INF, to_fixed_mvar[self.sources])
        for source, column, change in zip(self.sources, outwards, self._change_mw, strict=True):
            side = share[source] * sides[source]
            at_mw, mvar = side[np.isfinite(side[:, 0])].T
            slope, room_mvar = _lines(at_mw, sign * (mvar - present_mvar[source]), self._flow.source_mw[source])
            self._model.add_rows(len(slope), -INF, room_mvar, (1, column), (-slope, change))
        return outwards

    def widen(self, mvar_rows: Ints) -> None:
        """Enter the moves into the rows of each node's lower and upper Q limit (2 × nodes)."""
        if len(self.sources):
            nodes = self._flow.topology.source_node[self.sources]
            for rows, outwards in zip(mvar_rows, self._outwards, strict=True):
                self._model.add_terms(rows[nodes], -1, outwards)

    def add_power_moves(self, source_mw: Moves, passed_on: Floats) -> None:
        """Let the schedules move too. Each source's output follows by the share `passed_on`."""
        if len(self.sources):
            source_mw.add_to(self._change_rows, passed_on[self.sources], self.sources)


def _lines(at_mw: Floats, beyond_mvar: Floats, present_mw: float) -> tuple[Floats, Floats]:
    """The slope of each line that bounds a limit, and how far beyond the present limit it passes at `present_mw`."""
    piece = np.flatnonzero(np.diff(at_mw) > 0)
    is_present = (at_mw[piece] - _ON_PIECE_MW <= present_mw) & (present_mw <= at_mw[piece + 1] + _ON_PIECE_MW)
    slope = np.diff(beyond_mvar)[piece] / np.diff(at_mw)[piece]
    room_mvar = beyond_mvar[piece] + slope * (present_mw - at_mw[piece])
    bounds = is_present | (room_mvar >= 0)
    slope = slope[bounds]
    room_mvar = np.maximum(room_mvar[bounds], 0.0)
    if not is_present.any():  # beyond its ends a curve is level
        return np.append(slope, 0.0), np.append(room_mvar, 0.0)
    return slope, room_mvar
