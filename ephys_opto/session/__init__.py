"""Settings, the trial table and the loaded session."""
