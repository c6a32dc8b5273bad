"""Putting a site on a gateway: board images, flashing, and signed updates."""
