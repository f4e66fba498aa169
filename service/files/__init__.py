"""Files as people save them: one reader for each kind."""
