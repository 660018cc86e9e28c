"""Reading YAML files into validated settings, with faults that name their line."""
