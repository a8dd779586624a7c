"""Joint generating functions G(z) = E[Π zⱼ^Nⱼ] of counts, inside the unit disc."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from extremal.marginals.base import Marginal
from extremal.marginals.laws import NegativeBinomial, Poisson
from extremal_solvers.arrays import Floats, Ints, blocks
from extremal_solvers.compiled import Kernel
from extremal_solvers.threads import in_threads, one_blas_thread

Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]

_BLOCK_VALUES = 2**16
# About the cost of a complex exponential, in multiplications.
_EXPONENTIAL = 15


class Sampling(NamedTuple):
    """How to average over count vectors, for a coupling that has no finite formula."""

    #: Vectors in each replicate.
    size: int
    #: The typical loss of each component, which shows the direction of large totals.
    losses: Floats
    rng: np.random.Generator

    def of(self, members: Sequence[int]) -> "Sampling":
        return self._replace(losses=self.losses[list(members)])


class Generating(ABC):
    """`z` is J × K, for K points."""

    #: Multiplications for one point.
    work: float
    #: Independent estimates of the function. There is one if it is exact.
    replicates = 1

    @abstractmethod
    def __call__(self, z: Complex) -> Complex:
        """Replicates × K."""

    @abstractmethod
    def weighted(self, z: Complex) -> Complex:
        """E[Nⱼ Π z^N], J × K."""


def marginal_generating(law: Marginal, z: Complex) -> tuple[Complex, Complex]:
    """g(z), and z·g′(z) / g(z)."""
    if law.truncation_error < 1e-9 and isinstance(law, Poisson):
        return np.exp(law.mean * (z - 1)), law.mean * z
    odds = law.variance / law.mean - 1
    if law.truncation_error < 1e-9 and isinstance(law, NegativeBinomial) and odds > 1e-3:
        base = 1 + odds * (1 - z)
        return np.exp(-law.mean / odds * np.log(base)), law.mean * z / base
    sums = np.empty((2, len(z)), dtype=complex)
    _power_sums(law.values, law.probabilities, z, sums)
    return sums[0], _ratio(sums[1], sums[0])


class OfIndependent(Generating):
    def __init__(self, laws: Sequence[Marginal]) -> None:
        self._laws, self.work = laws, _EXPONENTIAL * len(laws)

    def __call__(self, z: Complex) -> Complex:
        return np.asarray(self._each(z)[0].prod(axis=0, keepdims=True))

    def weighted(self, z: Complex) -> Complex:
        values, slopes = self._each(z)
        return np.asarray(values.prod(axis=0) * slopes)

    def _each(self, z: Complex) -> Complex:
        return np.array(list(map(marginal_generating, self._laws, z))).swapaxes(0, 1)


class OfParts(Generating):
    """The sum of independent vectors, each of which has some of the components."""

    def __init__(self, parts: Sequence[tuple[list[int], Generating]]) -> None:
        self._parts, self.work = parts, sum(part.work for _, part in parts)
        self.replicates = max(part.replicates for _, part in parts)

    def __call__(self, z: Complex) -> Complex:
        product = np.ones((self.replicates, z.shape[1]), dtype=complex)
        for members, part in self._parts:
            product *= part(z[members])
        return product

    def weighted(self, z: Complex) -> Complex:
        slopes, product = np.zeros_like(z), np.ones(z.shape[1], dtype=complex)
        for members, part in self._parts:
            product *= (values := part(z[members]).mean(axis=0))
            slopes[members] += _ratio(part.weighted(z[members]), values)
        return slopes * product


class OfShocks(Generating):
    def __init__(self, shocks: Ints, intensities: Floats) -> None:
        self._shocks, self._intensities = shocks.astype(float), intensities
        self.work = shocks.size + _EXPONENTIAL * len(shocks)

    def __call__(self, z: Complex) -> Complex:
        return np.asarray(np.exp(self._intensities @ (self._hits(z) - 1))[None])

    def weighted(self, z: Complex) -> Complex:
        return np.asarray(self(z) * (self._shocks.T * self._intensities @ self._hits(z)))

    def _hits(self, z: Complex) -> Complex:
        return np.asarray(np.exp(self._shocks @ np.log(z)))


class OfVectors(Generating):
    """Count vectors, replicates × n × J, with weights, replicates × n."""

    def __init__(self, counts: Ints, weights: Floats) -> None:
        self._counts, self._weights, self.replicates = counts, weights, len(counts)
        self.work = weights.size * (_EXPONENTIAL + counts.shape[2] / 8)

    def __call__(self, z: Complex) -> Complex:
        return self._sums(z, with_counts=False)[:, 0]

    def weighted(self, z: Complex) -> Complex:
        return np.asarray(self._sums(z, with_counts=True).mean(axis=0))

    def _sums(self, z: Complex, *, with_counts: bool) -> Complex:
        logs, half_angles = np.log(np.abs(z)), np.angle(z) / 2

        def add_up(task: tuple[int, slice]) -> Complex:
            counts, weights = self._counts[task].astype(float), self._weights[task]
            rows = counts.T * weights if with_counts else weights[None]
            real, imaginary = _from_polar(counts @ logs, counts @ half_angles)
            return np.asarray(rows @ real + 1j * (rows @ imaginary))

        parts = list(blocks(self._weights.shape[1], max(_BLOCK_VALUES // z.shape[1], 256)))
        with one_blas_thread():
            sums = np.array(
                in_threads(add_up, [(r, part) for r in range(self.replicates) for part in parts])
            )
        return np.asarray(sums.reshape(self.replicates, len(parts), -1, z.shape[1]).sum(axis=1))


class OfGroups(Generating):
    """Independence within groups. `shares[j]`, sparse, is component j's law in each group."""

    def __init__(self, weights: Floats, shares: Sequence[Any], values: Sequence[Ints]) -> None:
        self._weights, self._shares, self._values = weights, shares, values
        self.work = sum(own.nnz + len(weights) for own in shares)

    def __call__(self, z: Complex) -> Complex:
        return self._by_blocks(z, lambda part: (self._weights @ self._product(part))[None])

    def weighted(self, z: Complex) -> Complex:
        def of_block(part: Complex) -> Complex:
            product = self._product(part)
            ratios = (
                _ratio(self._within(j, part, 1), self._within(j, part, 0)) for j in range(len(z))
            )
            return np.array([self._weights @ (product * ratio) for ratio in ratios])

        return self._by_blocks(z, of_block)

    def _by_blocks(self, z: Complex, job: Any) -> Complex:
        parts = [
            z[:, part]
            for part in blocks(z.shape[1], max(4 * _BLOCK_VALUES // len(self._weights), 8))
        ]
        with one_blas_thread():
            return np.concatenate(in_threads(job, parts), axis=1)

    def _within(self, j: int, z: Complex, order: int) -> Complex:
        values = self._values[j][:, None]
        powers = np.exp(values * np.log(z[j])) * values**order
        return np.asarray(self._shares[j] @ powers.view(float)).view(complex)

    def _product(self, z: Complex) -> Complex:
        product = self._within(0, z, 0)
        for j in range(1, len(z)):
            product *= self._within(j, z, 0)
        return product


def _from_polar(logs: Floats, half_angles: Floats) -> tuple[Floats, Floats]:
    """The parts of exp(log + 2i·half_angle), written over the arguments.

    NumPy vectorises the real `exp` and `tan`, but not the complex `exp`, `sin` or `cos`.
    """
    moduli, tangents = np.exp(logs, out=logs), np.tan(half_angles, out=half_angles)
    scaled = np.square(tangents)
    scaled += 1
    np.divide(moduli, scaled, out=scaled)
    scaled *= 2
    return np.subtract(scaled, moduli, out=moduli), np.multiply(scaled, tangents, out=tangents)


def _ratio(above: Complex, below: Complex) -> Complex:
    """Where the denominator has underflowed, so has whatever the ratio will multiply."""
    return np.asarray(
        np.divide(above, below, out=np.zeros_like(above), where=np.abs(below) > 1e-290)
    )


@Kernel
def _power_sums(values: Ints, masses: Floats, z: Complex, out: Complex) -> None:
    """Σ p·z^v and Σ p·v·z^v, as far as the powers matter."""
    for k in range(len(z)):
        plain = weighted = 0j
        power, before = 1 + 0j, 0
        for i in range(len(values)):
            step, before = values[i] - before, values[i]
            power *= z[k] if step == 1 else z[k] ** step
            plain += masses[i] * power
            weighted += masses[i] * values[i] * power
            if abs(power.real) + abs(power.imag) < 1e-22:
                break
        out[0, k], out[1, k] = plain, weighted
