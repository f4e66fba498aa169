"""What a station's pumps do in the network, for the planner of the pumps that fill tanks."""
