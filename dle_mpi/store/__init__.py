"""Results, checkpoints and saved models: the only code that writes HDF5."""
