"""Inverse analysis (Kanoh et al.): roughness, diameters, source heads and demands from heads and flows."""
