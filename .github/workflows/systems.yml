# Not yet run. It tests the core, and the worker's start and pipe, where QGIS cannot be installed.
name: Core and worker
on: [push, pull_request]
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, windows-latest, macos-latest]
        numpy: ["numpy<2", "numpy>=2"]
    runs-on: ${{ matrix.system }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install "${{ matrix.numpy }}" scipy numba scikit-learn matplotlib pytest
      - run: python -m pytest tests/core
