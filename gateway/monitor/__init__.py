"""What an operator can see: logs, metrics, usage, and explanations."""
