"""A run from start to end: settings, fitting, calibration, propagation, checks and bootstrap."""
