"""Logs of rows, built where P_ij exp(u_j) has its mass, which may be far out in their tails."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH, Block, SimpleKernel

#: Rows that are planned together.
_CHUNK = 2048
#: Standard deviations between the landings that are looked at, and the looks taken to spare.
_STRIDE, _SPARE = 3.0, 4
#: One tilt holds the terms down to this depth in floats; a row that spans more takes several.
_DEEPEST = 600.0
_STEEPEST = 700.0


class _Piece(NamedTuple):
    needed: Bools
    tilt: Floats
    depth: Floats


class TiltedRows:
    """Gives log P_ij wherever P_ij exp(u_j) is within exp(-depth) of its largest in the row.

    Under very strong selection that product has several peaks, so every tilt is looked at.
    """

    def __init__(self, kernel: SimpleKernel, logs: Floats, depth: float) -> None:
        self._kernel, self._logs, self._depth = kernel, logs, depth
        slopes = np.diff(logs)
        slopes = np.clip(slopes[np.isfinite(slopes)], -_STEEPEST, _STEEPEST)
        self._tilts = float(slopes.min(initial=0)), float(slopes.max(initial=0))
        self._planned, self._pieces = range(0), list[_Piece]()

    def __call__(self, states: Ints) -> Block:
        """Return the logs of the rows of consecutive states."""
        if int(states[0]) not in self._planned or int(states[-1]) not in self._planned:
            self._planned = range(states[0], min(states[0] + _CHUNK, len(self._logs) - 1))
            self._pieces = self._plan(np.array(self._planned))
        at = states - self._planned.start
        first, *others = (
            self._kernel.log_rows(states, piece.tilt[at], piece.depth[at])
            for piece in self._pieces
            if piece.needed[at].any()
        )
        for other in others:  # the terms at the edge of a piece fall short
            first = first.merged(other, np.maximum, -np.inf)
        return first

    def _ladder(self, states: Ints) -> Floats:
        """Return tilts that sweep each row, with the jump and the rarity that each lands on."""
        landing, everyone = self._kernel.landing(states), np.arange(len(states))
        rungs = []
        for direction, last in zip((-1, 1), self._tilts, strict=True):
            tilt, spare = np.zeros(len(states)), _SPARE
            while spare >= 0:
                jump, variance, rarity = landing(everyone, tilt)
                whole = np.round(jump)
                rungs.append((tilt, whole, rarity + tilt * (whole - jump)))
                spare -= bool((direction * tilt >= direction * last).all())
                variance = np.maximum(variance, 1e-300)
                # A variance grows at most as exp(tilt), so a tiny one allows a long step.
                step = np.minimum(_STRIDE / np.sqrt(variance), np.maximum(-np.log(variance) - 3, 1))
                tilt = np.clip(tilt + direction * step, -_STEEPEST, _STEEPEST)
        return np.array(rungs).swapaxes(0, 1)

    def _plan(self, states: Ints) -> list[_Piece]:
        tilts, jumps, rarities = self._ladder(states)
        # A row may peak right at a target short of N, and fall far by the next rung.
        beyond = np.where(tilts >= 0, states + jumps - (len(self._logs) - 1), -1)
        nearest = np.where(beyond >= 0, beyond, np.inf).min(axis=0)
        back = np.where(beyond == nearest, beyond, 0)
        jumps, rarities = jumps - back, rarities - tilts * back
        landed = np.clip(states + jumps.astype(np.int64), 0, len(self._logs) - 1)
        weights = self._logs[landed] - rarities
        open_rungs = weights >= weights.max(axis=0) - self._depth
        # Among equal landings the gentlest tilt keeps the most neighbours.
        weights = np.maximum(weights, -1e200) - 1e-3 * np.abs(tilts)
        pieces: list[_Piece] = []
        while open_rungs.any():
            needed = open_rungs.any(axis=0)
            best = np.where(open_rungs | ~needed, weights, -np.inf).argmax(axis=0)
            at = (best, np.arange(len(states)))
            below = rarities - rarities[at] - tilts[at] * (jumps - jumps[at])
            covered = open_rungs & (below <= _DEEPEST)
            depth = np.where(covered, below, 0).max(axis=0) + ROUNDING_DEPTH
            pieces.append(_Piece(needed, tilts[at], depth))
            open_rungs &= ~covered
        return pieces
