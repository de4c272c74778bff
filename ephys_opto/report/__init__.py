"""HTML reports from results."""
