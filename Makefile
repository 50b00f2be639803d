PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench validate wheel lowest

demo: .venv/.base
	$(BIN)/python -m cepstral_glm

test: .venv/.test
	$(BIN)/python -m pytest -n 2

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/sphinx-build -E -W --keep-going -b html docs docs/_build/html

# These two rewrite the tables in docs/tables.
bench: .venv/.bench
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/many_trials.py
	$(BIN)/python benchmarks/many_pairs.py

validate: .venv/.bench
	for script in processing lengths heartbeats supplied comparisons norms decoding aperiodic peaks peak_lengths knee clusters random_slopes planning estimators artefacts notes band_widths resolution gaps pooling channels coherence time_varying quantiles leakage replication replication_gaps many_covariates coverage error_rates; do \
		$(BIN)/python benchmarks/$$script.py || exit 1; done

# Build a wheel from the sdist, and run the README's example from it in a clean environment.
wheel: .venv/.base
	$(BIN)/python -m pip install --quiet build
	$(BIN)/python .ci/check_wheel.py

# Run the tests against the lowest versions that setup.cfg allows.
lowest:
	$(PYTHON) .ci/check_lowest.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
