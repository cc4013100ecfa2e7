"""Observers: they see chunks of frames, from the data or from a model, and keep only sums."""
