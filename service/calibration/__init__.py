"""Calibration and the symmetry method in the service: the worker's stage, and what it and the commands report."""
