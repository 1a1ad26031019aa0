"""Rewrite a problem without the uncounted variables that its constraints define. Supports stay as they are."""
