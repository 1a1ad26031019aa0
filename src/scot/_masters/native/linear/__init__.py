"""The search on linear programs."""
