"""Disparity for each cell of the mono frame, by semi-global matching along rows (Hirschmüller 2008).

A mono column x is compared with the colour canvas's columns x + shift, for each of `shifts` whole shifts.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np

from pipeline.kernels.access import load, load_one, near, real, store
from pipeline.kernels.compiler import Indices, Mask, Plane, Shorts, ShortStack, Work, f32, formula
from pipeline.kernels.lanes import RUN, clamp, first_equal, greater, if_above, least, lesser, run_of
from pipeline.kernels.planes import Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.matching.features import STEPS_PER_LEVEL
from pipeline.tuning import Tuning

_NEVER = 16000  # a cost that no path takes


class Matches(NamedTuple):
    cell: int  # side, in pixels
    shift: np.ndarray  # for each cell, with a sub-pixel part
    visible: np.ndarray  # 0..1: how much of the cell the colour camera sees
    costs: np.ndarray  # cells x shifts


def semi_global(
    mono: np.ndarray,
    both: tuple[np.ndarray, np.ndarray],
    seen: np.ndarray,
    noise: float,
    tuning: Tuning,
    *,
    shifts: int,
    cell: int,
    buffers: Buffers,
) -> Matches:
    """`both` are the `features` of `mono` and of the colour canvas, whose real columns in each row `seen` holds."""
    rows, columns = grid = (mono.shape[0] // cell, mono.shape[1] // cell)
    t, width, stiffness = tuning, both[1].shape[2], min(1 + tuning.penalty_per_level * noise, 3)
    # Four paths of a cost and a jump each must fit int16.
    most_unit = (
        _NEVER / 2 / (cell**2 * 2 * (t.contrast_cap_levels + t.slope_cap_levels) + cell * t.jump_penalty * stiffness)
    )
    unit = min(STEPS_PER_LEVEL * (1 + t.cost_per_level * noise), most_unit)
    costs, sums = (buffers(name, (rows * columns, shifts), np.int16) for name in ("costs", "path sums"))
    caps = int(t.contrast_cap_levels * unit), int(t.slope_cap_levels * unit)
    self_cost = noise**2 / (noise**2 + t.self_cost_levels**2)
    blank = _is_blank(mono, grid, t.blank_levels), int(t.blank_penalty * unit * cell**3 / 16)
    known = *caps, t.unseen_cost, self_cost * (self_cost > 0.1), *blank
    _costs(rows, *both, seen, cell, *known, costs, scratch=(1, width + RUN))
    penalties = int(t.step_penalty * stiffness * unit * cell), t.jump_penalty * stiffness * unit * cell, t.edge_levels
    for lines, downwards in ((rows, False), (columns, True)):
        _paths(lines, costs, mono, cell, downwards, *penalties, sums, scratch=(4, shifts + 2 * RUN))
    matches = Matches(cell, buffers("shift", grid), buffers("visible", grid), costs)
    _winners(rows, sums, cell, t.same_depth_px, matches.shift, matches.visible, scratch=(2, width))
    return matches


def _is_blank(mono: np.ndarray, grid: tuple[int, int], most_levels: float) -> np.ndarray:
    """For each cell, whether it lies well within an even area."""
    levels = cv2.resize(mono, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_NEAREST)
    spread = cv2.morphologyEx(levels, cv2.MORPH_GRADIENT, np.ones((9, 9), np.uint8))
    return cv2.resize(spread, grid[::-1], interpolation=cv2.INTER_NEAREST) < most_levels


@shared_kernel
def _costs(
    work: Work,
    own: Shorts,
    mono: ShortStack,
    color: ShortStack,
    seen: Indices,
    cell: int,
    level_cap: int,
    slope_cap: int,
    unseen: float,
    self_cost: float,
    is_blank: Mask,
    blank_cost: int,
    costs: Shorts,
) -> None:
    """Capped absolute differences, summed over each cell.

    In the dark, a colour patch that happens to be quiet would match everything. So the share `self_cost` of what it
    would cost against a blank cell is taken out. A cell that `is_blank` may bear print that the mono camera does not
    see, so no shift costs it more than `blank_cost` over the best.
    """
    columns, shifts = mono.shape[2] // cell, costs.shape[1]
    for row in share(work):
        top, usual = row * cell, 0
        for x in range(0, color.shape[2], RUN):
            cost = load(own, 0, x) * 0
            for y in range(top, top + cell if self_cost else top):
                for right in range(cell):
                    cost += lesser(abs(near(color, 0, y, x + right)), level_cap)
                    cost += lesser(abs(near(color, 1, y, x + right)), slope_cap)
            store(real(cost) * self_cost, own, 0, x)
        for x in range(seen[top, 0], seen[top, 1] if self_cost else 0):
            usual += own[0, clamp(x, 0, color.shape[2] - 1)]
        usual //= greater(seen[top, 1] - seen[top, 0], 1)
        for column in range(columns):
            left, index = column * cell, row * columns + column
            for shift in range(0, shifts, RUN):
                cost = usual - load(own, 0, left + shift)
                for y in range(top, top + cell):
                    for x in range(left, left + cell, 2):  # in twos, which LLVM does not do by itself
                        cost += lesser(abs(load(color, 0, y, x + shift) - load_one(mono, 0, y, x)), level_cap)
                        cost += lesser(abs(load(color, 1, y, x + shift) - load_one(mono, 1, y, x)), slope_cap)
                        cost += lesser(abs(load(color, 0, y, x + shift + 1) - load_one(mono, 0, y, x + 1)), level_cap)
                        cost += lesser(abs(load(color, 1, y, x + shift + 1) - load_one(mono, 1, y, x + 1)), slope_cap)
                store(greater(cost, 0), costs, index, shift)
            if is_blank[row, column]:
                lows = load(costs, index, 0)
                for shift in range(RUN, shifts, RUN):
                    lows = lesser(lows, load(costs, index, shift))
                for shift in range(0, shifts, RUN):
                    store(lesser(load(costs, index, shift), least(lows) + blank_cost), costs, index, shift)
            # A shift that leaves the colour frame is neither right nor wrong, so that the neighbours decide.
            first = clamp(seen[top, 0] - left - cell // 2, 0, shifts)
            stop = clamp(seen[top, 1] - left - cell // 2 + 1, first, shifts)
            if stop - first < shifts:
                low, whole = _NEVER, 0
                for shift in range(first, stop):
                    low, whole = lesser(low, load_one(costs, index, shift)), whole + load_one(costs, index, shift)
                neutral = (
                    int(f32(low) + (f32(whole) / f32(stop - first) - f32(low)) * unseen) + 1 if stop > first else 0
                )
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
    work: Work,
    paths: Shorts,
    costs: Shorts,
    mono: Plane,
    cell: int,
    downwards: bool,
    small: int,
    large: float,
    edge: float,
    sums: Shorts,
) -> None:
    """Walks each row, or each column, from both ends at once. A jump in depth costs less at an edge."""
    columns, shifts = mono.shape[1] // cell, costs.shape[1]
    count, stride = (mono.shape[0] // cell, columns) if downwards else (columns, 1)
    down, right = (cell, 0) if downwards else (0, cell)
    never = load(costs, 0, 0) * 0 + _NEVER
    for line in share(work):
        first = line if downwards else line * columns
        y, x = line * right + cell // 2, line * down + cell // 2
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
def _winners(
    work: Work, claims: Plane, sums: Shorts, cell: int, tolerance: float, shift: Plane, visible: Plane
) -> None:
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
            for x in range(column * cell + best, (column + 1) * cell + best):
                claims[1, x] = if_above(claims[0, x], f32(low), found, claims[1, x])
                claims[0, x] = lesser(claims[0, x], f32(low))
        for column in range(columns):
            start, kept = column * cell + int(shift[row, column] + f32(0.5)), 0
            for x in range(start, start + cell):
                kept += abs(claims[1, x] - shift[row, column]) <= tolerance
            visible[row, column] = f32(kept) / f32(cell)
