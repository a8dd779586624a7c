"""Latent classes: draw one of n equally likely classes, then the components independently.

With each component's mean in each class as a J × n matrix M, the moments of the pairs are
M Mᵀ / n. The marginals only ask that each row of M lie in a convex set.
"""
