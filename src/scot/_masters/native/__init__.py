"""The native master: compiled trees over certified models of the objective."""
