"""The markup and the map that every HTML report is built with."""
