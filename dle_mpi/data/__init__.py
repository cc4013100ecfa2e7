"""Files and arrays to `Trajectories`."""
