"""First exit of a jump diffusion from between two barriers (Fernández 2015, chapter 3)."""

from extremal.passage.brownian import BrownianMotion, Sides
from extremal.passage.diffusion import ExitProbabilities, JumpDiffusion
from extremal.passage.estimates import Estimate
from extremal.passage.jumps import double_exponential
from extremal.passage.market import Market

__all__ = [
    "BrownianMotion",
    "Estimate",
    "ExitProbabilities",
    "JumpDiffusion",
    "Market",
    "Sides",
    "double_exponential",
]
