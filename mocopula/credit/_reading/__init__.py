"""From the tables that people keep to the arguments of a portfolio."""
