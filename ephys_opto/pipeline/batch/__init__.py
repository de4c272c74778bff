"""Many sessions: finding them, running them and pooling their results."""
