"""Check a target, state it for the solvers, and turn their answer into a result."""
