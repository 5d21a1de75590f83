"""Message schemas, grouped by the service that sends them."""
