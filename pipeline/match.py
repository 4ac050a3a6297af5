"""Disparity for each cell of the mono frame, by semi-global matching along rows (Hirschmüller 2008).

A mono column x is compared with the colour canvas's columns x + shift, for each of `shifts` whole shifts.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from pipeline.lanes import formula, greater, least, lesser, load_row, parallel_kernel, signed, store
from pipeline.planes import Buffers
from pipeline.transfer import f32

SHIFT_GROUP = 16  # shifts in one register
_STEPS_PER_LEVEL = 4  # costs are int16
_NEVER = 16000  # a cost that no path takes

LEVEL_WEIGHT = 0.75  # of a pixel's level, beside its slope
LEVEL_CAP = 9.0  # levels; a larger difference is an outlier, however large
SLOPE_CAP = 5.3
UNSEEN_COST = 10.0  # for a pixel outside the colour frame: about that of a wrong match
STEP_COST = 2.5  # for each pixel along a cell's side, where the shift changes by one
JUMP_COST = 55.0  # the same, where it changes by more. Past 65, four paths could overflow int16
EDGE_LEVELS = 30.0  # the contrast that halves the cost of a jump
SAME_DEPTH = 8.0  # shifts closer than this do not hide each other
BLUR_PER_NOISE = 0.05
COST_PER_NOISE = 0.15


class Matches(NamedTuple):
    cell: int  # side, in pixels
    shift: np.ndarray  # for each cell, with a sub-pixel part
    visible: np.ndarray  # 0..1: how much of the cell the colour camera sees
    costs: np.ndarray  # cells x shifts


def match(
    mono: np.ndarray, luma: np.ndarray, seen: np.ndarray, *, shifts: int, cell: int, noise: float, buffers: Buffers
) -> Matches:
    """`seen` holds each row's first and one past its last real column of `luma`. `noise` is in levels."""
    grid = (mono.shape[0] // cell, mono.shape[1] // cell)
    features = buffers("mono features", (2, *mono.shape), np.int16), buffers("features", (2, *luma.shape), np.int16)
    for plane, feature in zip((mono, luma), features, strict=True):
        _features(plane, min(0.3, BLUR_PER_NOISE * noise), LEVEL_WEIGHT, feature)
    unit = _STEPS_PER_LEVEL * min(1 + COST_PER_NOISE * noise, 4)
    costs = buffers("costs", (grid[0] * grid[1], shifts), np.int16)
    _costs(
        *features, seen, cell, int(LEVEL_CAP * unit), int(SLOPE_CAP * unit), int(UNSEEN_COST * unit * cell**2), costs
    )
    sums = buffers("path sums", (2, *costs.shape), np.int16)
    _paths(costs, mono, cell, int(STEP_COST * unit * cell), JUMP_COST * unit * cell, EDGE_LEVELS, sums)
    matches = Matches(cell, buffers("shift", grid), buffers("visible", grid), costs)
    _winners(sums, cell, luma.shape[1], SAME_DEPTH, matches.shift, matches.visible)
    return matches


@parallel_kernel
def _features(plane: np.ndarray, side: float, level_weight: float, features: np.ndarray) -> None:
    """Each pixel's level and its slope along the row, smoothed across rows."""
    height, width = plane.shape
    edge, middle = f32(side * _STEPS_PER_LEVEL), f32((1 - 2 * side) * _STEPS_PER_LEVEL)
    level_edge, level_middle = f32(side * level_weight), f32((1 - 2 * side) * level_weight)
    for y in prange(height):
        above, here, below = plane[max(signed(y) - 1, 0)], plane[y], plane[min(signed(y) + 1, height - 1)]
        level, slope = features[0, y], features[1, y]
        for x in range(width - 2):
            before = edge * (above[x] + below[x]) + middle * here[x]
            at = edge * (above[x + 1] + below[x + 1]) + middle * here[x + 1]
            after = edge * (above[x + 2] + below[x + 2]) + middle * here[x + 2]
            level[x + 1] = np.int16(level_edge * (before + after) + level_middle * at)
            slope[x + 1] = np.int16(after - before)
        level[0], level[width - 1] = level[1], level[width - 2]


@parallel_kernel
def _costs(
    mono: np.ndarray,
    color: np.ndarray,
    seen: np.ndarray,
    cell: int,
    level_cap: int,
    slope_cap: int,
    unseen_cost: int,
    costs: np.ndarray,
) -> None:
    """Capped absolute differences, summed over each cell."""
    columns, shifts = mono.shape[2] // cell, costs.shape[1]
    for row in prange(mono.shape[1] // cell):
        top = signed(row) * cell
        levels, slopes = color[0], color[1]
        for column in range(columns):
            left, index = column * cell, signed(row) * columns + column
            for shift in range(0, shifts, SHIFT_GROUP):
                cost = load_row(costs, index, shift) * 0
                for y in range(top, top + cell):
                    for x in range(left, left + cell):
                        cost += lesser(abs(load_row(levels, y, x + shift) - mono[0, y, x]), level_cap)
                        cost += lesser(abs(load_row(slopes, y, x + shift) - mono[1, y, x]), slope_cap)
                store(costs, index, shift, cost)
            for shift in range(min(seen[top, 0] - left - cell // 2, shifts)):
                costs[index, shift] = unseen_cost
            for shift in range(max(seen[top, 1] - left - cell // 2 + 1, 0), shifts):
                costs[index, shift] = unseen_cost


@formula
def _jump(contrast: float, small: int, large: float, edge: float) -> int:
    return max(small, int(f32(large) * f32(edge) / (f32(edge) + abs(contrast))))


@formula
def _extend_path(paths: np.ndarray, source: int, shift: int, low: int, small: int, jump: int, cost: Any) -> Any:
    """L(s) = cost(s) + min(L'(s), L'(s ± 1) + small, min L' + jump) - min L'."""
    at = shift + SHIFT_GROUP
    nearby = lesser(load_row(paths, source, at - 1), load_row(paths, source, at + 1)) + small
    return cost + lesser(lesser(load_row(paths, source, at), nearby) - low, jump)


@parallel_kernel
def _paths(
    costs: np.ndarray, mono: np.ndarray, cell: int, small: int, large: float, edge: float, sums: np.ndarray
) -> None:
    """One thread sweeps right and down, the other left and up. A jump in depth costs less at an edge."""
    rows, columns, shifts = mono.shape[0] // cell, mono.shape[1] // cell, costs.shape[1]
    for sweep in prange(2):
        step, out = (-1 if sweep else 1), sums[sweep]
        # Two generations of path costs for each column, then two for the path along the row
        paths = np.full((2 * columns + 2, shifts + 2 * SHIFT_GROUP), _NEVER, np.int16)
        lows = np.full(2 * columns + 2, _NEVER, np.int16)
        for i in range(rows):
            row = rows - 1 - i if sweep else i
            y = row * cell + cell // 2
            paths[2 * columns :], lows[2 * columns :] = _NEVER, _NEVER
            for j in range(columns):
                column = columns - 1 - j if sweep else j
                index, x = row * columns + column, column * cell + cell // 2
                down, along = 2 * column + i % 2, 2 * columns + j % 2
                down_jump = _jump(mono[y, x] - mono[y - step * cell if i else y, x], small, large, edge)
                along_jump = _jump(mono[y, x] - mono[y, x - step * cell if j else x], small, large, edge)
                down_low = along_low = greater(load_row(costs, index, 0), _NEVER)
                for shift in range(0, shifts, SHIFT_GROUP):
                    cost = load_row(costs, index, shift)
                    vertical = _extend_path(paths, down ^ 1, shift, lows[down ^ 1], small, down_jump, cost)
                    horizontal = _extend_path(paths, along ^ 1, shift, lows[along ^ 1], small, along_jump, cost)
                    store(paths, down, shift + SHIFT_GROUP, vertical)
                    store(paths, along, shift + SHIFT_GROUP, horizontal)
                    store(out, index, shift, vertical + horizontal)
                    down_low, along_low = lesser(down_low, vertical), lesser(along_low, horizontal)
                lows[down], lows[along] = least(down_low), least(along_low)


@parallel_kernel
def _winners(
    sums: np.ndarray, cell: int, color_width: int, tolerance: float, shift: np.ndarray, visible: np.ndarray
) -> None:
    """The cheapest shift of each cell. Where cells at different depths claim one colour pixel, the cheaper sees it."""
    rows, columns = shift.shape
    shifts = sums.shape[2]
    for row in prange(rows):
        forward, backward = sums[0], sums[1]
        claim_cost, claim_shift = np.full(color_width, 1 << 16, np.int32), np.zeros(color_width, np.float32)
        for column in range(columns):
            index, low, best = signed(row) * columns + column, 1 << 16, 0
            for group in range(0, shifts, SHIFT_GROUP):
                cost = least(load_row(forward, index, group) + load_row(backward, index, group))
                if cost < low:
                    low, best = cost, group
            while forward[index, best] + backward[index, best] != low:
                best += 1
            before = forward[index, max(best - 1, 0)] + backward[index, max(best - 1, 0)]
            after = forward[index, min(best + 1, shifts - 1)] + backward[index, min(best + 1, shifts - 1)]
            shift[row, column] = best + f32(before - after) / f32(2 * max(before, after) - 2 * low + 1)
            for x in range(column * cell + best, (column + 1) * cell + best):
                if low < claim_cost[x]:
                    claim_cost[x], claim_shift[x] = low, shift[row, column]
        for column in range(columns):
            start, kept = column * cell + int(shift[row, column] + 0.5), 0
            for x in range(start, start + cell):
                kept += abs(claim_shift[x] - shift[row, column]) <= tolerance
            visible[row, column] = kept / cell
