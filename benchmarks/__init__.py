"""Speed and memory, as ratios in one run. ``python -m benchmarks`` runs them all."""
