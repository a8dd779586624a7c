"""The check of a certificate, which trusts no solver and imports none.

A certificate claims that ⟨W, C⟩ = Σ Wᵢⱼ Cᵢⱼ is at most a bound, for every correlation matrix C in
reach. Its evidence says why. Each kind of proof turns the marginals, W and the evidence into a
bound that is true *whatever* the evidence holds. Poor evidence only gives a poor bound.
"""
