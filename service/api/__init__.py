"""The REST API, the metrics and the server that carries them and the console."""
