"""Membership in the cut polytope: find a law of sign vectors s with E[s sᵀ] = K."""
