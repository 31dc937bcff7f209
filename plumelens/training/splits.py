"""Splitting rows into folds by group."""

import numpy as np
from sklearn.model_selection import GroupKFold

from plumelens.arrays import Array


def assign_folds(group: Array, folds: int, seed: int) -> Array:
    """Each row's fold. With fewer groups than folds, every group is a fold."""
    fold = np.empty(len(group), dtype=int)
    splitter = GroupKFold(min(folds, len(np.unique(group))), shuffle=True, random_state=seed)
    for index, (_, held_out) in enumerate(splitter.split(group, groups=group)):
        fold[held_out] = index
    return fold
