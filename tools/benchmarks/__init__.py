"""The parts of tools/benchmark. Every figure is a ratio of two times taken in the same run."""
