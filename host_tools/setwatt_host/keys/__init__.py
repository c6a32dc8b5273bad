"""Key files, and which keys may sign for a gateway."""
