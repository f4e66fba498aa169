"""The pumps that fill tanks: a plan of least cost, and a guard that keeps the reserve whatever the plan says."""
