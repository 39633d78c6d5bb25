"""Trains the learned prior."""
