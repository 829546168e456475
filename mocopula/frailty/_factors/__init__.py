"""Frailties with several factors or unequal weights."""
