# Not yet run. The tests of the core include the worker's pipe, and files that are really locked.
name: Other systems
on: [push, pull_request]
jobs:
  core:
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
  # The worker, the installer and locked files, through conda's QGIS.
  qgis:
    strategy:
      fail-fast: false
      matrix:
        include:
          - system: ubuntu-latest
            tests: test_worker.py test_libraries.py test_other_systems.py test_running_again.py
          # The other tests read /proc, or stand in for programs with shell scripts.
          - system: macos-latest
            tests: test_libraries.py test_other_systems.py test_running_again.py
          - system: windows-latest
            tests: test_libraries.py test_running_again.py
    runs-on: ${{ matrix.system }}
    defaults:
      run:
        shell: bash -el {0}
    steps:
      - uses: actions/checkout@v4
      - uses: conda-incubator/setup-miniconda@v3
        with:
          miniforge-version: latest
      - run: conda install -y qgis scipy numba scikit-learn matplotlib pip pytest
      - run: python -m pytest ${{ matrix.tests }}
        working-directory: tests/qgis_tools
