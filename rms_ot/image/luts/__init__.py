"""Lookup tables from RGB to RGB: applying one, fitting one, and the .cube format."""
