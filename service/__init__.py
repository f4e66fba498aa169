"""Everything that touches the world. Private: the commands, configuration, routes and metrics are the interface."""
