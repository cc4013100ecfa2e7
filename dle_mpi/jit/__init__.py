"""Compilation with Numba: the decorators, the cache, and explicit vector instructions."""
