"""The one fitting engine: first guess, size search, optimiser, ensemble and uncertainty."""
