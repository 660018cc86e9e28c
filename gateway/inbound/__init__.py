"""HTTP in: from a request to a call, and from a reply to the client."""
