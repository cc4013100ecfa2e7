"""Text files to tables."""
