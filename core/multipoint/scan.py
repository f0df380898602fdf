"""The scan of direct sampling: for each cell, the place in a training image that fits best.

Candidates are tried in runs of 32 that lie side by side in a row. One term of the distance is
then four vector loads at a fixed offset. A gap is NaN, and a distance that is NaN never wins.
No term lowers a distance, so a run is given up once all its candidates are worse than the best.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compute.jit import helper, kernel
from ..compute.keys import pick
from ..compute.simd import less_bits, lesser, load, splat, store

RUN = 32
ABSOLUTE = 0
RELATIVE = 1
CATEGORICAL = 2
# Good candidates come in clumps, so the first one found is not a fair pick among them all.
_ENOUGH_GOOD = 48
_TERMS_BETWEEN_LOOKS = 6
# Added to the distance of a candidate whose value would break a bound.
_OUT_OF_BOUNDS = 1e3
# With no neighbours, any candidate with a value will do, and so few are tried.
_BUDGET_WITHOUT_NEIGHBOURS = 8 * RUN
# A pattern may span half the image, and half of this many cells more.
_SPAN_ALLOWANCE = 6
# A prime stride visits every run once, in an order that is spread over the image.
_PRIMES = 15_485_863, 1_000_003
# A candidate is kept up to this multiple of the best distance, since it may tie after rounding.
_TIE_FACTOR = 1.0001
_TINY = 1e-30


class Steps(NamedTuple):
    """Some steps of the path, with a row of each array for each step.

    Attributes
    ----------
    points, neighbours : numbers of the point that is simulated, and of its neighbours or -1
    weights, image_weights : the neighbours' kriging weights in the result, and in the image
    gain, innovation : the factor on the image's departure from kriging, and what is added to it
    image, scale, shift : the image in the atlas, and how its units become those of the result
    budget : how many candidates may be tried
    key : the state of the step's random numbers
    """

    points: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    image_weights: np.ndarray
    gain: np.ndarray
    innovation: np.ndarray
    image: np.ndarray
    scale: np.ndarray
    shift: np.ndarray
    budget: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    key: np.ndarray


class Rules(NamedTuple):
    """The kind of distance, its `threshold`, and 1 / the square of the range that it is part of."""

    mode: int
    threshold: float
    per_squared_range: float
    slope_weight: float


class State(NamedTuple):
    """For each point: its value, its slope or -1, its source in the atlas, whether its best match
    `missed` the threshold, and its place on the grid."""

    values: np.ndarray
    slopes: np.ndarray
    sources: np.ndarray
    missed: np.ndarray
    row: np.ndarray
    column: np.ndarray


@kernel
def simulate_cells(
    atlas: tuple, steps: Steps, guides: tuple, rules: Rules, state: State, scratch: tuple
) -> None:
    """Give each step's point the value of the best match of its pattern in the image, in order.

    If the image's gaps leave no place for the pattern, it is tried with half the neighbours.
    """
    pixels, layout, means = atlas
    offsets, _, _, _ = scratch
    values = state.values
    for step in range(len(steps.points)):
        point = steps.points[step]
        image = steps.image[step]
        start, rows, columns = layout[image]
        count = steps.neighbours.shape[1]
        match = -1
        distance = np.inf
        while True:
            count, terms, window = _pattern(
                step, count, layout[image], steps, guides, rules, state, scratch
            )
            paste = steps.scale[step], steps.shift[step], means[image], count
            search = (
                start,
                columns,
                steps.budget[step] if count else _BUDGET_WITHOUT_NEIGHBOURS,
                steps.key[step],
            )
            match, distance = _search(
                pixels, step, search, window, terms, paste, steps, rules, values, scratch
            )
            if match < 0 and not count:
                search = start, columns, rows * columns, steps.key[step]
                match, distance = _search(
                    pixels, step, search, window, terms, paste, steps, rules, values, scratch
                )
            if match >= 0 or not count:
                break
            count //= 2  # Gaps left no room for the whole pattern.
        if match < 0:
            values[point] = np.nan
            state.sources[point] = -1
            continue
        value = _pasted(pixels, match, step, paste, steps, rules, values, offsets)
        values[point] = min(max(value, steps.lower[step]), steps.upper[step])
        state.sources[point] = match
        state.missed[point] = distance > rules.threshold
        if rules.slope_weight > 0:
            state.slopes[point] = steps.scale[step] * pixels[match + rows * columns]


@helper
def _pattern(
    step: int,
    max_neighbours: int,
    layout: np.ndarray,
    steps: Steps,
    guides: tuple,
    rules: Rules,
    state: State,
    scratch: tuple,
) -> tuple:
    """Write the terms of a step's distance: offsets in the atlas, target values and weights.

    Neighbours come first, nearest first and as long as they span at most half the image. A
    neighbour at the distance d weighs 1 / d² in relative mode and else 1 / d, and these weights sum
    to 1 / range². Guides in the variable's own units follow, and then the terms that are always
    absolute. Returns the number of neighbours, where those two groups end, and the window of
    possible centres as top, height, left and width.
    """
    neighbours = steps.neighbours
    places, guide_weights, guide_values, own_units = guides
    offsets, targets, weights, _ = scratch
    _, rows, columns = layout
    point = steps.points[step]
    scale = steps.scale[step]
    up = down = left = right = 0
    for g in range(len(places)):
        _, i, j = places[g]
        up, down = max(up, -i), max(down, i)
        left, right = max(left, -j), max(right, j)
    count = 0
    total = 0.0
    while count < max_neighbours and neighbours[step, count] >= 0:
        other = neighbours[step, count]
        i, j = state.row[other] - state.row[point], state.column[other] - state.column[point]
        if (
            2 * (max(up, -i) + max(down, i)) > rows + _SPAN_ALLOWANCE
            or 2 * (max(left, -j) + max(right, j)) > columns + _SPAN_ALLOWANCE
        ):
            break
        up = max(up, -i)
        down = max(down, i)
        left = max(left, -j)
        right = max(right, j)
        offsets[count] = i * columns + j
        targets[count] = (state.values[other] - steps.shift[step]) / scale
        weights[count] = 1 / (i * i + j * j) if rules.mode == RELATIVE else (i * i + j * j) ** -0.5
        total += weights[count]
        count += 1
    for k in range(count):
        weights[k] *= rules.per_squared_range / total
    # The centre must have a value, which a term of no weight sees to.
    offsets[count] = 0
    targets[count] = 0.0
    weights[count] = 0.0
    end = middle = count + 1
    for g in range(len(places)):
        if guide_values[step, g] == guide_values[step, g]:
            plane, i, j = places[g]
            offsets[end] = (plane * rows + i) * columns + j
            targets[end] = guide_values[step, g]
            weights[end] = guide_weights[g]
            end += 1
            middle += g < own_units
    for k in range(count if rules.slope_weight > 0 else 0):
        if state.slopes[neighbours[step, k]] >= 0:
            offsets[end] = offsets[k] + rows * columns
            targets[end] = state.slopes[neighbours[step, k]] / scale
            weights[end] = weights[k] * rules.slope_weight
            end += 1
    return count, (middle, end), (up, rows - up - down, left, columns - left - right)


@helper
def _search(
    pixels: np.ndarray,
    step: int,
    search: tuple,
    window: tuple,
    terms: tuple,
    paste: tuple,
    steps: Steps,
    rules: Rules,
    values: np.ndarray,
    scratch: tuple,
) -> tuple:
    """The place in the atlas that matches a step's pattern best, or -1, and its distance.

    Runs of candidates in the `window` are tried in a scattered order, until the budget is spent or
    enough of them lie within the threshold. Distances below the threshold count as equal, and one
    of equally good candidates is picked at random. A candidate whose value would break a bound gets
    a large penalty.
    """
    start, columns, budget, key = search
    top, height, left, width = window
    own_terms, all_terms = terms
    mode = rules.mode
    threshold = rules.threshold
    offsets, _, _, distances = scratch
    low, high = steps.lower[step], steps.upper[step]
    per_row = (width + RUN - 1) // RUN
    runs = max(height, 0) * max(per_row, 0)
    if not runs:
        return -1, np.inf
    key, run = pick(key, runs)
    stride = _PRIMES[run % 2] % runs
    row, column = divmod(run, per_row)
    down, right = divmod(stride, per_row)
    match = -1
    best = np.float32(np.inf)
    ties = 0
    tried = 0
    for _ in range(runs):
        carry = column + right >= per_row
        row, column = row + down + carry, column + right - per_row * carry
        row -= height * (row >= height)
        base = start + (top + row) * columns + left + column * RUN
        lanes = min(RUN, width - column * RUN)
        cutoff = np.float32(best * _TIE_FACTOR + _TINY)
        hits = _measure(pixels, base, scratch, 0, own_terms, mode, cutoff)
        if hits and all_terms > own_terms:
            hits = _measure(pixels, base, scratch, own_terms, all_terms, ABSOLUTE, cutoff)
        for lane in range(lanes if hits else 0):
            if hits >> lane & 1:
                distance = np.float32(max(distances[lane], threshold))
                if low > -np.inf or high < np.inf:
                    value = _pasted(pixels, base + lane, step, paste, steps, rules, values, offsets)
                    excess = max(low - value, value - high) * rules.per_squared_range**0.5
                    distance = np.float32(distance + _OUT_OF_BOUNDS * (1 + excess) * (excess > 0))
                if distance < best:
                    match = base + lane
                    best = distance
                    ties = 1
                elif distance == best:
                    ties += 1
                    key, lot = pick(key, ties)
                    match = match if lot else base + lane
        tried += lanes
        if tried >= budget or (best <= np.float32(threshold) and ties >= _ENOUGH_GOOD):
            break
    return match, threshold if best <= np.float32(threshold) else np.float64(best)


@helper
def _measure(
    pixels: np.ndarray, base: int, scratch: tuple, first: int, end: int, mode: int, cutoff: float
) -> int:
    """Sum the squared distances of a run of 32 candidates, over the terms `first` to `end`.

    For differences e between image and pattern, and weights w, the distance is

        absolute:  Σ w·e²
        classes:   Σ w·min(e², 1)
        relative:  Σ w·e² − (Σ w·e)² / Σ w

    It adds to earlier sums unless `first` is 0. The candidates lie in four vectors of eight: e to h
    hold their differences, a to d their Σ w·e², and p to s their Σ w·e. Returns a bit for each
    candidate below the `cutoff`. With none, the sums are left unfinished.
    """
    offsets, targets, weights, distances = scratch
    a = b = c = d = p = q = r = s = splat(np.float32(0))
    if first:
        a, b = load(distances, 0), load(distances, 8)
        c, d = load(distances, 16), load(distances, 24)
    # Relative differences are taken from that of the first term, or float32 would lose them.
    e0, f0, g0, h0 = _differences(pixels, base + offsets[0], targets[0])
    one = splat(np.float32(1))
    total = np.float32(_TINY)
    limit = splat(cutoff)
    while True:
        look = min(first + _TERMS_BETWEEN_LOOKS, end)
        for k in range(np.uint64(first), np.uint64(look)):
            e, f, g, h = _differences(pixels, base + offsets[k], targets[k])
            w = splat(weights[k])
            if mode == CATEGORICAL:
                a, b = a + w * lesser(one, e * e), b + w * lesser(one, f * f)
                c, d = c + w * lesser(one, g * g), d + w * lesser(one, h * h)
                continue
            if mode == RELATIVE:
                e = e - e0
                f = f - f0
                g = g - g0
                h = h - h0
                p = p + w * e
                q = q + w * f
                r = r + w * g
                s = s + w * h
                total = total + weights[k]
            a, b, c, d = a + w * e * e, b + w * f * f, c + w * g * g, d + w * h * h
        w = splat(np.float32(1) / total)
        e = a - p * w * p
        f = b - q * w * q
        g = c - r * w * r
        h = d - s * w * s
        hits = less_bits(e, limit) | less_bits(f, limit) << 8
        hits |= less_bits(g, limit) << 16 | less_bits(h, limit) << 24
        if not hits:
            return 0
        if look == end:
            store(distances, 0, e)
            store(distances, 8, f)
            store(distances, 16, g)
            store(distances, 24, h)
            return hits
        first = look


@helper
def _differences(pixels: np.ndarray, at: int, target: float) -> tuple:
    value = splat(target)
    return (
        load(pixels, at) - value,
        load(pixels, at + 8) - value,
        load(pixels, at + 16) - value,
        load(pixels, at + 24) - value,
    )


@helper
def _pasted(
    pixels: np.ndarray,
    at: int,
    step: int,
    paste: tuple,
    steps: Steps,
    rules: Rules,
    values: np.ndarray,
    offsets: np.ndarray,
) -> float:
    """The value that the candidate y₀ would give. `offsets` lead to its neighbours y.

    In absolute mode that is shift + scale·y₀. In relative mode it is

        Σ λ·z + gain·scale·(y₀ − Σ μ·y) + innovation

    for the neighbours' values z, and the kriging weights λ and μ. That is the kriging estimate,
    plus what kriging misses at the candidate. Plain means would leave a step beside known cells.
    """
    scale, shift, image_mean, count = paste
    neighbours = steps.neighbours
    if rules.mode != RELATIVE or neighbours[step, 0] < 0:
        return shift + scale * pixels[at]
    nearest = values[neighbours[step, 0]]
    from_nearest = 0.0
    for k in range(neighbours.shape[1]):
        if neighbours[step, k] >= 0:
            from_nearest += steps.weights[step, k] * (values[neighbours[step, k]] - nearest)
    image_estimate = sum_of_pixels = sum_of_weights = 0.0
    for k in range(count):
        pixel = float(pixels[at + offsets[k]])
        image_estimate += steps.image_weights[step, k] * pixel
        sum_of_pixels += pixel
        sum_of_weights += steps.image_weights[step, k]
    # Neighbours that do not fit into the image give their weight to the mean of the others.
    image_estimate += (1 - sum_of_weights) * (sum_of_pixels / count if count else image_mean)
    departure = steps.gain[step] * scale * (pixels[at] - image_estimate) + steps.innovation[step]
    return nearest + from_nearest + departure
