"""The EPANET engine and its file format."""
