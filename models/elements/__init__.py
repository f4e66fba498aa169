"""The finite-element view of a network: pipe laws, the matrix K, a steady solver and sensitivities."""
