"""The database of signed batches, in SQLite or PostgreSQL."""
