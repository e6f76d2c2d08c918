"""A stable sort that takes linear time on the spread-out values that fits give."""

import numpy as np

from gofdist.arrays import Floats, Ints
from gofdist.numerics.compiled import kernel


@kernel
def stable_order(values: Floats) -> Ints:
    """As `np.argsort(values, kind="stable")`, for values without NaN.

    Values are dealt into buckets of equal width, and an insertion sort finishes the order.
    """
    size = len(values)
    order, descents = np.empty(size, np.int64), False
    for i in range(size):
        order[i] = i
    for i in range(size - 1):
        descents |= values[i + 1] < values[i]
    if not descents:
        return order

    low, high = np.inf, -np.inf
    for i in range(size):
        low = values[i] if values[i] < low else low
        high = values[i] if values[i] > high else high
    scale = (2 * size - 1) / (high - low) if 1e-290 < high - low < np.inf else 0.0
    bucket, free = np.empty(size, np.int64), np.empty(2 * size + 1, np.int64)
    for i in range(len(free)):
        free[i] = 0
    for i in range(size):
        bucket[i] = int((values[i] - low) * scale) if scale > 0 else 0
    for i in range(size):
        free[np.uint64(bucket[i] + 1)] += 1
    taken = 0
    for i in range(len(free)):
        taken += free[i]
        free[i] = taken
    for i in range(size):
        slot = np.uint64(bucket[i])
        order[np.uint64(free[slot])] = i
        free[slot] += 1

    moves_left = 16 * size
    for i in range(1, size):
        index, place = order[i], i
        value = values[np.uint64(index)]
        while place > 0 and values[np.uint64(order[np.uint64(place - 1)])] > value:
            order[np.uint64(place)] = order[np.uint64(place - 1)]
            place -= 1
        order[np.uint64(place)] = index
        moves_left -= i - place
        if moves_left < 0:  # the values crowd into a few buckets
            return _merge_sorted(values, order, bucket)
    return order


@kernel
def _merge_sorted(values: Floats, order: Ints, spare: Ints) -> Ints:
    """Finish `order` by a merge sort. It overwrites both `order` and `spare`, and returns one."""
    size, width = len(order), 1
    while width < size:
        for start in range(0, size, 2 * width):
            middle, stop = min(start + width, size), min(start + 2 * width, size)
            left, right = start, middle
            for place in range(start, stop):
                if right == stop or (left < middle and values[order[left]] <= values[order[right]]):
                    spare[place] = order[left]
                    left += 1
                else:
                    spare[place] = order[right]
                    right += 1
        order, spare, width = spare, order, 2 * width
    return order
