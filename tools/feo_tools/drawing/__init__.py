"""What the pictures, the dashboard and the report share."""
