"""A plain estimate that learns nothing, and the check of the live one against it."""
