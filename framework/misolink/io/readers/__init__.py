"""Readers of users' matrix and scenario files."""
