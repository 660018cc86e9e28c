"""One attempt at one provider."""
