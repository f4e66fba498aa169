"""The model worker: a process that keeps the network solved, and its supervisor in the service."""
