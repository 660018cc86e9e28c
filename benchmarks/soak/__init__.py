"""A long run of mixed calls through a gateway whose surroundings keep failing. See docs/soak.md."""
