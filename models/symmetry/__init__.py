"""Pipe coefficients and outflows from the symmetry of demand (Takakuwa and Funamizu)."""
