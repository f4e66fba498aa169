"""Network mathematics in SI units: hydraulics, calibration, water quality, design. Private to Farpoint."""
