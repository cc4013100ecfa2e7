"""Figures, tables and the HTML page, from a results file alone."""
