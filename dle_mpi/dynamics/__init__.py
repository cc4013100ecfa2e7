"""The propagator: one step for every source of fields, with noise, drive and walls."""
