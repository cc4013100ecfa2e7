"""Tables and trajectories for other programs, from a results file alone."""
