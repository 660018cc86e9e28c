"""Connections to where state lives. Each plugin brings its own tables and scripts."""
