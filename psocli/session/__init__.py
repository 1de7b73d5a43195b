"""Putting a run together from its parts, anew or from a folder. The commands and the API both start here."""
