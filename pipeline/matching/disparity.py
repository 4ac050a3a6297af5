"""Disparity for each 4x4 cell of the mono frame, by semi-global matching along rows (Hirschmüller 2008).

A mono column x is compared with the colour canvas's columns x + shift, for each whole shift but the last run.
"""

from typing import Any, NamedTuple

import numpy as np

from pipeline.kernels.access import load, load_one, near, real, store
from pipeline.kernels.compiler import Indices, Plane, Shorts, ShortStack, Work, f32, formula
from pipeline.kernels.lanes import RUN, clamp, first_equal, greater, if_above, least, lesser, run_of
from pipeline.kernels.planes import TILE, Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.matching.features import STEPS_PER_LEVEL
from pipeline.tuning import Tuning

Limits = tuple[int, int, float, float]  # the caps of contrast and slope, the cost of the unseen, and `self_cost`
Penalties = tuple[int, float, float]  # for a step and a jump in depth, and the contrast that halves the second
_NEVER = 16000  # a cost that no path takes


class Matches(NamedTuple):
    shift: np.ndarray  # for each cell, with a sub-pixel part
    visible: np.ndarray  # 0..1: how much of the cell the colour camera sees
    costs: np.ndarray  # cells x shifts


def semi_global(
    mono: np.ndarray, both: list[np.ndarray], seen: np.ndarray, noise: float, tuning: Tuning, buffers: Buffers
) -> Matches:
    """`both` are the `features` of `mono` and of the colour canvas, whose real columns in each row `seen` holds."""
    rows, columns = grid = (mono.shape[0] // TILE, mono.shape[1] // TILE)
    t, width, stiffness = tuning, both[1].shape[2], min(1 + tuning.penalty_per_level * noise, 3)
    shifts = width - mono.shape[1] - RUN
    # Four paths of a cost and a jump each must fit int16.
    most = TILE**2 * 2 * (t.contrast_cap_levels + t.slope_cap_levels) + TILE * t.jump_penalty * stiffness
    unit = min(STEPS_PER_LEVEL * (1 + t.cost_per_level * noise), _NEVER / 2 / most)
    costs, sums = (buffers(name, (rows * columns, shifts), np.int16) for name in ("costs", "path sums"))
    caps = int(t.contrast_cap_levels * unit), int(t.slope_cap_levels * unit)
    self_cost = noise**2 / (noise**2 + t.self_cost_levels**2)
    _costs(rows, *both, seen, (*caps, t.unseen_cost, self_cost * (self_cost > 0.1)), costs, scratch=(1, width + RUN))
    penalties = int(t.step_penalty * stiffness * unit * TILE), t.jump_penalty * stiffness * unit * TILE, t.edge_levels
    for lines, downwards in ((rows, False), (columns, True)):
        _paths(lines, costs, mono, downwards, penalties, sums, scratch=(4, shifts + 2 * RUN))
    matches = Matches(buffers("shift", grid), buffers("visible", grid), costs)
    _winners(rows, sums, t.same_depth_px, matches.shift, matches.visible, scratch=(2, width))
    return matches


@shared_kernel
def _costs(
    work: Work, own: Shorts, mono: ShortStack, color: ShortStack, seen: Indices, limits: Limits, costs: Shorts
) -> None:
    """Capped absolute differences, summed over each cell.

    In the dark, a colour patch that happens to be quiet would match everything. So the share `self_cost` of what it
    would cost against a blank cell is taken out.
    """
    columns, shifts, (level_cap, slope_cap, unseen, self_cost) = mono.shape[2] // TILE, costs.shape[1], limits
    for row in share(work):
        top, usual = row * TILE, 0
        for x in range(0, color.shape[2], RUN):
            cost = load(own, 0, x) * 0
            for y in range(top, top + TILE if self_cost else top):
                for right in range(TILE):
                    cost += lesser(abs(near(color, 0, y, x + right)), level_cap)
                    cost += lesser(abs(near(color, 1, y, x + right)), slope_cap)
            store(real(cost) * self_cost, own, 0, x)
        for x in range(seen[top, 0], seen[top, 1] if self_cost else 0):
            usual += own[0, clamp(x, 0, color.shape[2] - 1)]
        usual //= greater(seen[top, 1] - seen[top, 0], 1)
        for column in range(columns):
            left, index = column * TILE, row * columns + column
            for shift in range(0, shifts, RUN):
                cost = usual - load(own, 0, left + shift)
                for y in range(top, top + TILE):
                    for x in range(left, left + TILE, 2):  # in twos, which LLVM does not do by itself
                        cost += lesser(abs(load(color, 0, y, x + shift) - load_one(mono, 0, y, x)), level_cap)
                        cost += lesser(abs(load(color, 1, y, x + shift) - load_one(mono, 1, y, x)), slope_cap)
                        cost += lesser(abs(load(color, 0, y, x + shift + 1) - load_one(mono, 0, y, x + 1)), level_cap)
                        cost += lesser(abs(load(color, 1, y, x + shift + 1) - load_one(mono, 1, y, x + 1)), slope_cap)
                store(greater(cost, 0), costs, index, shift)
            # A shift that leaves the colour frame is neither right nor wrong, so that the neighbours decide.
            first = clamp(seen[top, 0] - left - TILE // 2, 0, shifts)
            stop = clamp(seen[top, 1] - left - TILE // 2 + 1, first, shifts)
            if stop - first < shifts:
                low, whole = _NEVER, 0
                for shift in range(first, stop):
                    low, whole = lesser(low, load_one(costs, index, shift)), whole + load_one(costs, index, shift)
                mean = f32(whole) / f32(greater(stop - first, 1))
                neutral = int(f32(low) + (mean - f32(low)) * unseen) + 1 if stop > first else 0
                for shift in range(first):
                    costs[index, shift] = neutral
                for shift in range(stop, shifts):
                    costs[index, shift] = neutral


@formula
def _extend_path(paths: np.ndarray, source: int, shift: int, low: int, small: int, jump: int, cost: Any) -> Any:
    """L(s) = cost(s) + min(L'(s), L'(s ± 1) + small, min L' + jump) - min L'."""
    at = shift + RUN
    nearby = lesser(load(paths, source, at - 1), load(paths, source, at + 1)) + small
    return cost + lesser(lesser(load(paths, source, at), nearby) - low, jump)


@shared_kernel
def _paths(
    work: Work, paths: Shorts, costs: Shorts, mono: Plane, downwards: bool, penalties: Penalties, sums: Shorts
) -> None:
    """Walks each row, or each column, from both ends at once. A jump in depth costs less at an edge."""
    columns, shifts = mono.shape[1] // TILE, costs.shape[1]
    count, stride = (mono.shape[0] // TILE, columns) if downwards else (columns, 1)
    down, right = (TILE, 0) if downwards else (0, TILE)
    (small, large, edge), never = penalties, load(costs, 0, 0) * 0 + _NEVER
    for line in share(work):
        first = line if downwards else line * columns
        y, x = line * right + TILE // 2, line * down + TILE // 2
        for path in range(4):  # two generations of each
            for shift in range(0, paths.shape[1], RUN):
                store(never, paths, path, shift)
        low_ahead = low_back = np.int16(_NEVER)
        for step in range(count):
            other, before = count - 1 - step, lesser(step, 1)
            ahead, back, now = first + step * stride, first + other * stride, step & 1
            rise = load_one(mono, y + step * down, x + step * right)
            rise -= load_one(mono, y + (step - before) * down, x + (step - before) * right)
            fall = load_one(mono, y + other * down, x + other * right)
            fall -= load_one(mono, y + (other + before) * down, x + (other + before) * right)
            jump_ahead = greater(small, int(large * edge / (edge + abs(rise))))
            jump_back = greater(small, int(large * edge / (edge + abs(fall))))
            lows_ahead = lows_back = never
            for shift in range(0, shifts, RUN):
                onward = _extend_path(paths, now ^ 1, shift, low_ahead, small, jump_ahead, load(costs, ahead, shift))
                backward = _extend_path(paths, now ^ 3, shift, low_back, small, jump_back, load(costs, back, shift))
                store(onward, paths, now, shift + RUN)
                store(backward, paths, now + 2, shift + RUN)
                lows_ahead, lows_back = lesser(lows_ahead, onward), lesser(lows_back, backward)
                if downwards or step > other:  # the count is even, so the two never meet in one cell
                    onward, backward = onward + load(sums, ahead, shift), backward + load(sums, back, shift)
                store(onward, sums, ahead, shift)
                store(backward, sums, back, shift)
            low_ahead, low_back = least(lows_ahead), least(lows_back)


@shared_kernel
def _winners(work: Work, claims: Plane, sums: Shorts, tolerance: float, shift: Plane, visible: Plane) -> None:
    """The cheapest shift of each cell. Where cells at different depths claim one colour pixel, the cheaper sees it."""
    columns, shifts = shift.shape[1], sums.shape[1]
    for row in share(work):
        for x in range(0, claims.shape[1], RUN):
            store(run_of(1e6), claims, 0, x)
        for column in range(columns):
            index = row * columns + column
            lows = load(sums, index, 0)
            for group in range(RUN, shifts, RUN):
                lows = lesser(lows, load(sums, index, group))
            low, best = least(lows), 0
            for group in range(0, shifts, RUN):
                best = group + first_equal(load(sums, index, group), low)
                if best < group + RUN:
                    break
            before, after = sums[index, greater(best - 1, 0)], sums[index, lesser(best + 1, shifts - 1)]
            found = f32(best) + clamp(f32(before - after) / f32(2 * greater(before, after) - 2 * low + 1), -0.49, 0.49)
            shift[row, column] = found
            for x in range(column * TILE + best, (column + 1) * TILE + best):
                claims[1, x] = if_above(claims[0, x], f32(low), found, claims[1, x])
                claims[0, x] = lesser(claims[0, x], f32(low))
        for column in range(columns):
            start, kept = column * TILE + int(shift[row, column] + f32(0.5)), 0
            for x in range(start, start + TILE):
                kept += abs(claims[1, x] - shift[row, column]) <= tolerance
            visible[row, column] = f32(kept) / f32(TILE)
