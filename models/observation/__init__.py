"""What the sensors would read in a solved network, and how that changes with each cause."""
