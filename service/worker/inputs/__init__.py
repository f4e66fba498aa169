"""The only reader of stored samples. Every stage gets them from here, already checked."""
