"""HTTP out: one attempt at one provider."""
