"""The control loop, and the daemon that assembles the station around it."""
