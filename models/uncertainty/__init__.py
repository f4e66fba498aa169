"""Every way in which the model may be wrong, and what is known of each."""
