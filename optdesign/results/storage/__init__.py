"""Results as JSON, CSV and tables, and saved results opened again."""
