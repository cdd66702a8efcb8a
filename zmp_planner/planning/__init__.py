"""Requests in, checked plans out."""
