"""The law of some names, given what has happened to others."""
