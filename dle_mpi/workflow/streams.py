"""Each use of random numbers has a stream of its own, so that equal seeds never give equal noise."""

MAIN, TRAINING, MATCHED, CALIBRATION, RESAMPLING, REPLICATE = range(6)
