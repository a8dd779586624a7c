"""How many people hold each value of a column. Without a key to them, each row is a person."""

import numpy as np

from extremal_solvers.runtime.arrays import Floats, Ints, Values

#: A value that fewer people hold is rare. This is a usual least cell in official statistics.
FEW = 5


def holders_of(values: Values, people: Ints) -> tuple[Floats, Ints, Ints]:
    """The distinct values; each row's place among them; and the number of people who hold each."""
    distinct, places = np.unique(values, return_inverse=True)
    pairs = np.unique(people * len(distinct) + places)
    return distinct, places, np.bincount(pairs % len(distinct), minlength=len(distinct))


def varies_in_few(values: Floats, people: Ints) -> bool:
    """Whether all but a few people have the commonest value, as with a rare flag."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) > 2 and counts.max() < FEW:  # A tiny table, in which no value is common.
        return False
    return len(np.unique(people[values != distinct[counts.argmax()]])) < FEW
