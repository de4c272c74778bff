"""General statistics, on plain numbers."""
