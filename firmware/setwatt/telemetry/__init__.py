"""What a record and a batch are."""
