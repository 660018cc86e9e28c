"""The files that `promptway init` writes."""
