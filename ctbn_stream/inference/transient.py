"""Computes a Markov process's distribution after a time, at a cost known beforehand.

The two methods are uniformization, and scaling and squaring. Both only add and multiply numbers
that are not negative. So they stay accurate where rates differ by many orders of magnitude, which a
general matrix exponential does not.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array
from scipy.special import gammaln

_DENSE_SPEED = 30
"""Multiplications in a dense product that take as long as one in a sparse product."""
_STEP_COST = 10_000
"""What a step costs in Python, in the same unit."""
_TERMS = 14
"""The Poisson terms for the short time that is then squared. It holds at most half a jump on
average, so the terms that are left out have a chance below 1e-15."""
_NEGLIGIBLE = 1e-150
"""Smaller chances are dropped, since denormal products are slow."""


def cost(states: int, entries: int, jumps: float) -> float:
    """Returns how many products `after` needs. `jumps` is the fastest rate times the time."""
    return min(_stepping_cost(entries, jumps), _squaring_cost(states, entries, jumps))


def after(start: NDArray[np.float64], rates: csr_array, time: float) -> NDArray[np.float64]:
    """Returns the distribution after a time, which is start · exp(rates · time)."""
    fastest = float(-rates.diagonal().min())
    jumps = fastest * time
    if not jumps > _NEGLIGIBLE:
        return start
    # Uniformisation: a clock ticks at the fastest rate, and each tick is one step of this chain.
    step = (eye_array(len(start)) + rates / fastest).T.tocsr()
    step.data = np.maximum(step.data, 0)
    if _stepping_cost(step.nnz, jumps) <= _squaring_cost(len(start), step.nnz, jumps):
        end = _stepped(step, start, jumps, _steps(jumps))
    else:
        end = _squared(step, jumps) @ start
    return end / end.sum()


def _stepped(
    step: csr_array, start: NDArray[np.float64], jumps: float, steps: int
) -> NDArray[np.float64]:
    """Solves by uniformization, as the mean over a Poisson number of steps."""
    counts = np.arange(steps)
    end, now = np.zeros_like(start), start
    for weight in np.exp(counts * math.log(jumps) - jumps - gammaln(counts + 1)).tolist():
        if weight > _NEGLIGIBLE:
            end += weight * now
        now = step @ now
        now[now < _NEGLIGIBLE] = 0
    return end


def _squared(step: csr_array, jumps: float) -> NDArray[np.float64]:
    """Solves for a short time, and squares that matrix until it covers the whole time."""
    doublings = _doublings(jumps)
    chances = _stepped(step, np.eye(step.shape[0]), jumps / 2**doublings, _TERMS)
    for _ in range(doublings):
        chances = chances @ chances
        chances[chances < _NEGLIGIBLE] = 0
        chances /= chances.sum(axis=0)  # Else each doubling doubles the rounding error.
    return chances


def _steps(jumps: float) -> int:
    """Returns a number of steps that is exceeded with a chance below 1e-15."""
    return int(jumps + 8 * math.sqrt(jumps) + 20)


def _doublings(jumps: float) -> int:
    return max(0, math.ceil(math.log2(max(jumps, _NEGLIGIBLE)) + 1))


def _stepping_cost(entries: int, jumps: float) -> float:
    return _steps(jumps) * (entries + _STEP_COST)


def _squaring_cost(states: int, entries: int, jumps: float) -> float:
    return _doublings(jumps) * (states**3 / _DENSE_SPEED + _STEP_COST) + _TERMS * states * entries
