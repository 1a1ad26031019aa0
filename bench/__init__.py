"""SCOT's benchmarks. Run `python -m bench --help` from the checkout."""
