"""Splits by person, because windows of one person are too alike to test each other."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from buddyline.errors import BuddylineError
from buddyline.progress import track


def person_folds(
    people: ArrayLike, folds: int = 5, seed: int = 0
) -> Iterator[tuple[NDArray[np.bool_], NDArray[np.bool_]]]:
    """Yield (train, test) masks over rows, given the person of each row.

    Each person is tested exactly once. With fewer people than folds, one is left out at a time.
    """
    distinct, person_of_row = np.unique(np.asarray(people), return_inverse=True)
    folds = min(folds, len(distinct))
    if folds < 2:
        raise BuddylineError(
            f"A split by person needs at least two people and two folds, and there are "
            f"{len(distinct)} people. Add recordings of other people."
        )
    fold_of_row = (np.random.default_rng(seed).permutation(len(distinct)) % folds)[person_of_row]
    for fold in track(range(folds), "fold"):
        yield fold_of_row != fold, fold_of_row == fold


def set_aside(people: Iterable[str]) -> set[str]:
    """Every third person by name. No constant or model is chosen with them in view."""
    return set(sorted(set(people))[2::3])
