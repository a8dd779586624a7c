"""Membership in the cut polytope: find a law of sign vectors s with E[s sᵀ] = K.

The signs are ±1, and there are J of them. K holds their *moments*, and the cut polytope is the set
of all K that some law has. ⟨A, B⟩ is Σ Aᵢⱼ Bᵢⱼ.
"""
