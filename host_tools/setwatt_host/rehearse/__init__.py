"""Tries a site file on this machine, against a model plant and a model ISO."""
