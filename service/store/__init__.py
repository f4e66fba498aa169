"""SQLite storage. All of the SQL is here."""
