"""One script per published result or benchmark. Run each as `python -m experiments.NAME`."""
