"""Phase two: among the mixtures that meet the target, one with the greatest mean gain."""
