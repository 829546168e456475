"""Sparse structures, in the forms that the kernels take."""

import itertools
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array, csr_array

from mocopula._numerics.arrays import FloatArray, IndexArray, batches


def rows_of(matrix: csr_array | csc_array) -> tuple[IndexArray, NDArray[np.int32]]:
    """Return the offsets and the indices of a compressed matrix."""
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.int32)


def incidence_of(subsets: Collection[Sequence[int] | IndexArray], dim: int) -> csr_array:
    """Return the matrix whose rows mark the given sorted subsets."""
    offsets = np.cumsum([0, *map(len, subsets)])
    members = np.fromiter(itertools.chain.from_iterable(subsets), np.int32, offsets[-1])
    return csr_array((np.ones(len(members)), members, offsets), shape=(len(subsets), dim))


def subsets_of(incidence: csr_array) -> list[tuple[int, ...]]:
    """Return the sorted subset that each row marks."""
    members = incidence.sorted_indices().indices.tolist()
    return [tuple(members[a:b]) for a, b in itertools.pairwise(incidence.indptr.tolist())]


def sum_tree(weights: FloatArray) -> FloatArray:
    """Return a binary tree of sums, with its root at 1 and the weights in its second half."""
    tiers = [np.pad(weights, (0, (1 << (len(weights) - 1).bit_length()) - len(weights)))]
    while len(tiers[-1]) > 1:
        tiers.append(tiers[-1][::2] + tiers[-1][1::2])
    return np.concatenate([[0.0], *tiers[::-1]])


def union_moves(masks: IndexArray, rates: FloatArray, dim: int) -> csr_array:
    """Return the rates between sets, as bit masks, where a shock joins its mask to the set."""
    states = np.arange(1 << dim)
    moves = csr_array((len(states), len(states)))
    for part in batches(len(masks), 1 << 21, len(states)):
        targets = states | masks[part, None]
        shock, source = np.nonzero(targets != states)
        moves += coo_array((rates[part][shock], (source, targets[shock, source])), moves.shape)
    return moves
