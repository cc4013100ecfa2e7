"""The data-driven Langevin equation as an MPI application."""
