"""The measurements in docs/reference/. Run each as `python -m benchmarks.NAME`.

Each records its tables in results/. `python -m benchmarks.pages` then writes them in the docs.
"""
