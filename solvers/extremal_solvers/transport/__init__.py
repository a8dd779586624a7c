"""Multi-marginal Monge–Kantorovich problems with a product gain, solved as linear programmes."""
