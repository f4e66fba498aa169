"""A simulated station: a network that behaves like a real one, its PLC, and the OPC UA server before them."""
