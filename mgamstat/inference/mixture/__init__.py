"""Tests that stay valid although the gate was learned from the same responses."""
