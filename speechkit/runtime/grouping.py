"""Grouping by key in linear time, where a sort of millions of keys would take most of a job."""

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import brief_kernel, kernel

_SCRAMBLE = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio


def sort_by_group(groups: Array, count: int) -> tuple[Array, Array]:
    """Sort `groups` (items,), whose values are from 0 to `count` − 1, by a stable counting sort.

    Returns the sorting order (items,), and the offsets (count + 1,) at which each group starts in it.
    """
    return _counting_sort(np.require(groups, np.int32, ["C", "W"]), count)


def number_distinct(keys: Array) -> tuple[Array, Array]:
    """Number the distinct integers of `keys` (items,) from 0, in the order of their first appearance.

    Returns each item's number (items,), and whether the item is the first with its key (items,).
    """
    return _number(np.require(keys, np.int64, ["C", "W"]), max(2 * len(keys), 1).bit_length())


@brief_kernel
def _counting_sort(groups: Array, count: int) -> tuple[Array, Array]:
    """The kernel of `sort_by_group`."""
    order, starts = np.empty(len(groups), np.int32), np.zeros(count + 2, np.int32)
    for group in groups:
        starts[group + 2] += 1
    for group in range(count):
        starts[group + 2] += starts[group + 1]
    for index in range(len(groups)):
        order[starts[groups[index] + 1]] = index
        starts[groups[index] + 1] += 1
    return order, starts[:-1]


@kernel
def _number(keys: Array, bits: int) -> tuple[Array, Array]:
    """The kernel of `number_distinct`, with a hash table of 2 ** `bits` slots."""
    firsts = np.zeros(1 << bits, np.int32)  # a hash table of each key's first place, plus one
    numbers, is_first = np.empty(len(keys), np.int32), np.zeros(len(keys), np.bool_)
    count = 0
    for index in range(len(keys)):
        slot = np.int64(np.uint64(keys[index]) * np.uint64(_SCRAMBLE) >> np.uint64(64 - bits))
        while firsts[slot] != 0 and keys[firsts[slot] - 1] != keys[index]:
            slot = (slot + 1) & (len(firsts) - 1)
        if firsts[slot] == 0:
            firsts[slot], numbers[index], is_first[index] = index + 1, count, True
            count += 1
        else:
            numbers[index] = numbers[firsts[slot] - 1]
    return numbers, is_first
