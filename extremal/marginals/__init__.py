"""Count laws, and their truncation to finite tables."""
