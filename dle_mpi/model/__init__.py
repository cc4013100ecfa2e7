"""Sources of Langevin fields: estimated from data, or known."""
