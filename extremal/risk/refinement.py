"""Choose a grid for a figure, and refine it until the figure stands still."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extremal.couplings.generating import Generating
from extremal.errors import InputError
from extremal.risk.grid import USABLE, Grid, GridLaw
from extremal.risk.portfolio import MOST_FREQUENCIES, Portfolio
from extremal_solvers.arrays import Floats

#: The relative error aimed at; and that where count vectors are sampled.
ACCURACY, _SAMPLED_ACCURACY = 2e-5, 4e-4
FIRST_SAMPLE, _LARGEST_SAMPLE = 2**11, 2**17
ROUGH_SIZE = 2**11
_FIRST_SIZE, _LARGEST_SIZE, _MOST_POINTS = 2**13, 2**22, 2**25
# On more grid points than this, over all components, up to ten times the error is accepted.
_CHEAP_POINTS = 2**18
_LEAST_FREQUENCIES, _MORE_FREQUENCIES = 48, 1.5
# Multiplications for one evaluation of the generating function: some seconds.
_MOST_WORK = 4e9
_STANDARD_ERRORS = 4.5

#: Some figures of a law, and for each the size against which its error counts.
Figures = Callable[[GridLaw], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Refined:
    values: Floats
    errors: Floats
    sizes: Floats
    law: GridLaw
    frequencies: int


class OffGrid(Exception):
    """A figure lies beyond the usable part of the grid."""


def rough_quantile(
    portfolio: Portfolio, level: float, guess: float | None = None
) -> tuple[float, GridLaw]:
    """For independent counts, on a small grid that it fits."""
    length = portfolio.length_for((guess or _first_guess(portfolio, level)) / USABLE)
    for _ in range(100):
        law = next(portfolio.laws(Grid(length, max(ROUGH_SIZE, portfolio.coarse(length).size)), 0))
        found = float(law.quantile(np.array([level]))[0])
        if not found or USABLE / 4 < found / length <= USABLE:
            return found, law
        length = portfolio.length_for(min(found, 1.5 * length) / USABLE)
        if not 1e-250 < length < 1e250:
            break
    raise InputError(
        f"No grid was found that holds the level {level:g} of the total. Check the severities' "
        "parameters, or choose a level nearer the middle."
    )


def _first_guess(portfolio: Portfolio, level: float) -> float:
    """The usual losses, and the largest single one that the level calls for."""
    cells = list(zip(portfolio.cells, portfolio.rates, strict=True))
    largest = max(float(cell.law.isf(min((1 - level) / rate, 0.5))) for cell, rate in cells)
    return min(largest + sum(cell.typical * rate for cell, rate in cells), 1e240) or 1.0


class Refiner:
    """`joint` gives the generating function for a sample size, or None for independent counts."""

    def __init__(self, portfolio: Portfolio, joint: Callable[[int], Generating] | None) -> None:
        self.portfolio, self._joint, self._sample = portfolio, joint, FIRST_SAMPLE
        if joint is not None:
            portfolio.couple(joint(self._sample))

    def refine(self, length: float, place: float, figures: Figures) -> Refined:
        """`place` is about where on the grid the figures are read."""
        portfolio, joint = self.portfolio, self.portfolio.joint
        least = portfolio.coarse(length).size
        is_exact = portfolio.is_lattice and least > 1
        size = least if is_exact else max(_FIRST_SIZE, 4 * least)
        most = min(_LARGEST_SIZE, max(_MOST_POINTS // len(portfolio.cells), 4 * size))
        frequencies = 0 if joint is None else self._first_frequencies(length, place)
        accuracy = ACCURACY if joint is None or joint.replicates == 1 else _SAMPLED_ACCURACY / 8

        def at(size: int, frequencies: int) -> Floats:
            found = figures(next(portfolio.laws(Grid(length, size), frequencies)))[0]
            return np.where(np.isfinite(found), found, np.nan)

        while True:
            laws = portfolio.laws(Grid(length, size), frequencies)
            values, sizes = figures(law := next(laws))
            in_frequency: Floats = np.zeros(len(values))
            in_step: Floats = np.zeros(len(values))
            if frequencies and not is_exact and frequencies <= size // 2:
                in_frequency = _gap(values, at(size, round(frequencies / _MORE_FREQUENCIES)))
                more = min(round(frequencies * _MORE_FREQUENCIES), MOST_FREQUENCIES)
                work = more * (portfolio.joint.work if portfolio.joint else 0)
                if (
                    (in_frequency > accuracy * sizes).any()
                    and frequencies < more
                    and work <= _MOST_WORK
                ):
                    frequencies = more
                    continue
            if not is_exact:
                slack = np.clip(
                    size * len(portfolio.cells) / _CHEAP_POINTS, 1, 10 * ACCURACY / accuracy
                )
                in_step = 2 * _gap(values, at(size // 2, frequencies))
                if (
                    excess := np.max(in_step / (accuracy * sizes + 1e-300))
                ) > slack and size < most:
                    # The error falls with the square of the step.
                    size = min(size * (4 if excess > 16 * slack else 2), most)
                    continue
            others = [figures(each)[0] for each in laws]
            with np.errstate(invalid="ignore"):
                in_sample = (
                    _STANDARD_ERRORS * np.std(others, axis=0, ddof=1) / math.sqrt(len(others))
                    if others
                    else 0 * sizes
                )
            in_sample = np.nan_to_num(in_sample, nan=np.inf, posinf=np.inf)
            errors = in_frequency + in_step + in_sample + ACCURACY / 10 * sizes
            # The sample may have what the other errors leave of the aim, and at least half.
            aim = _SAMPLED_ACCURACY * sizes
            room = np.maximum(aim - in_frequency - in_step, aim / 2)
            over = float(np.max(in_sample / (room + 1e-300)))
            if over <= 1 or not self._sample_more(over, max(frequencies, least // 2)):
                return Refined(values, errors, sizes, law, frequencies)

    def _first_frequencies(self, length: float, place: float) -> int:
        """Enough to tell `place` from the bulk of the law. With fewer, a figure might stand still
        only because the difference from independence has been smoothed away."""
        low, middle, high = self._bulk(length).quantile(np.array([0.25, 0.5, 0.75]))
        distance = max(abs(place - middle), high - low) if np.isfinite(high) else length
        return int(
            np.clip(5 * length / max(distance, 1e-300), _LEAST_FREQUENCIES, MOST_FREQUENCIES / 2)
        )

    def _bulk(self, length: float) -> GridLaw:
        size = max(_FIRST_SIZE, self.portfolio.coarse(length).size)
        return next(self.portfolio.laws(Grid(length, size), 0))

    def _sample_more(self, over: float, frequencies: int) -> bool:
        """For an error `over` times too large. False if a larger sample would cost too much."""
        joint = self.portfolio.joint
        # Twice the sample divides the error by √2, which is enough for a narrow miss.
        growth = 2 if over < 1.3 or 4 * self._sample > _LARGEST_SAMPLE else 4
        if (
            self._joint is None
            or joint is None
            or self._sample >= _LARGEST_SAMPLE
            or growth * joint.work * max(frequencies, 100) > _MOST_WORK
        ):
            return False
        self._sample *= growth
        self.portfolio.couple(self._joint(self._sample))
        return True


def _gap(values: Floats, others: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise OffGrid
    return np.asarray(np.nan_to_num(np.abs(values - others), nan=np.inf, posinf=np.inf))
