"""The network solved under measured boundaries, in place of what its file assumes."""
