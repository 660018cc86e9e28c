"""Wire formats: server-sent events, and what each endpoint means by them."""
