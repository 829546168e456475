"""Contracts, and the cash flows that they state."""
