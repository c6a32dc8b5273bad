"""What an ISO does with its gateways, beside ingesting from them."""
