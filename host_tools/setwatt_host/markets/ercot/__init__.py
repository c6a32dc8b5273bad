"""ERCOT: deployment performance, the set point deviation charge, and regulation. See ercot.md."""
