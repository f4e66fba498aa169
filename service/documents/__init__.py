"""The reports and fit files of calibration and water quality, for the commands and the worker alike."""
