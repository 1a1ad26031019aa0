"""The engines. Each says which regions it suits, and opens them into a compiled tree or into smaller regions."""
