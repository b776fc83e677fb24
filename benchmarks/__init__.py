"""The benchmark suite: run it with scripts/benchmark."""
