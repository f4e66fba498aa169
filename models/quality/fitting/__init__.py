"""Fitting chlorine decay rates to monitors, and the TTHM law to laboratory samples."""
