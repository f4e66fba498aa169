"""Water quality in the worker: its stages, and the documents that they publish."""
