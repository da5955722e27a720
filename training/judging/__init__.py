"""Whether a law fits its data: wild rows, scatter and systematic misfit, and what is left open."""
