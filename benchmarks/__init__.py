"""Speed and memory, measured on loopback. Linux only: it pins cores and reads /proc."""
