"""The parts of tools/reproduce-paper. They use only the `dle` command and the public Python interface."""
