"""The service that takes signed batches from a broker into a store, and receipts them."""
