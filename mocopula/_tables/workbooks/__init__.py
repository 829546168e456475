"""Workbooks: calamine reads their values, and a module for each kind reads their styles."""
