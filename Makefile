# QGIS uses the system's Python, which may not be the first on the path.
PYTHON ?= /usr/bin/python3
export PYTHONPATH := $(CURDIR)/scripts:$(CURDIR)/build/site$(if $(PYTHONPATH),:$(PYTHONPATH))

.PHONY: demo test test-packaging quick test-versions lint zip freeze models translation screenshots docs bench limits memory accuracy peers clean

demo:
	PYTHON=$(PYTHON) scripts/install.sh run
	$(PYTHON) scripts/demo.py build/demo

# Two processes share the cores, and more threads would only wait for each other. Replacing a crashed
# process hangs xdist.
THREADS ?= $(shell echo $$(( ($$(nproc) + 1) / 2 )))
PYTEST = BEDSIM_THREADS=$(THREADS) OMP_NUM_THREADS=1 $(PYTHON) -m pytest -n 2 --dist loadgroup --max-worker-restart 0

# It needs no network once the packages are installed.
test:
	PYTHON=$(PYTHON) scripts/install.sh run test
	$(PYTEST) -m "not packaging and not from_zip" $(TESTS)

# The plugin's ZIP in new QGIS profiles, and the wheel, the library installer and the cluster, which
# build environments and download packages.
test-packaging:
	PYTHON=$(PYTHON) scripts/install.sh run test
	$(PYTEST) -m "packaging or from_zip" $(TESTS)

# About a minute once the kernels are compiled.
quick:
	$(PYTEST) -m "not packaging and not slow" $(TESTS)

# QGIS 3.40 and 3.44, and the core on ARM64. Needs root.
test-versions:
	scripts/test_in_debian.sh trixie $(TESTS)
	scripts/test_in_debian.sh sid $(TESTS)
	scripts/test_on_arm.sh

# mypy needs the package under its own name, so it reads the copy that goes into the ZIP.
lint:
	PYTHON=$(PYTHON) scripts/install.sh lint
	build/lint/bin/ruff check .
	build/lint/bin/ruff format --check .
	$(PYTHON) scripts/check_names.py
	$(PYTHON) scripts/check_sizes.py
	rm -rf build/typed
	$(PYTHON) scripts/package.py --folder build/typed
	build/lint/bin/bandit -q -r build/typed/bedsim
	cp scripts/*.py benchmarks/*.py build/typed
	cd build/typed && PYTHONPATH= ../lint/bin/mypy --config-file ../../pyproject.toml --explicit-package-bases .

zip:
	$(PYTHON) scripts/package.py --zip dist

freeze:
	$(PYTHON) tests/freeze_release.py

models:
	$(PYTHON) scripts/models.py

# make translation TO=de
translation:
	$(PYTHON) scripts/translations.py $(TO)

screenshots:
	$(PYTHON) scripts/screenshots.py docs/images

docs:
	$(PYTHON) scripts/tool_reference.py
	$(PYTHON) scripts/library_reference.py

bench:
	PYTHON=$(PYTHON) scripts/install.sh run
	$(PYTHON) benchmarks/run.py $(BENCH)

limits:
	$(PYTHON) benchmarks/limits.py

memory:
	$(PYTHON) benchmarks/memory.py $(BENCH)

accuracy:
	$(PYTHON) benchmarks/accuracy.py $(BENCH)

peers:
	PYTHON=$(PYTHON) scripts/install.sh peers

clean:
	rm -rf build dist
