"""Benchmarks and studies. Run ``python -m bench --help`` from the top of the checkout."""
