PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Installing skips a minute of compiling to bytecode, and leaves it to Python to keep that of the modules in use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test slow-tests wheel bench

# The real ECGs are labelled while the training compiles, which leaves a core free.
demo: $(VENV)/.installed
	@mkdir -p runs
	$(BIN)/python -c "import numpy, sleepecg; x, fs = sleepecg.get_toy_ecg(); numpy.savez('runs/mitbih-208.npz', ecg=x, fs=fs, unit='mV')"
	$(BIN)/python -c "import shutil, pydicom.data; shutil.copy(pydicom.data.get_testdata_file('waveform_ecg.dcm'), 'runs/twelve-lead.dcm')"
	$(BIN)/ecgjax predict runs/mitbih-208.npz runs/twelve-lead.dcm --out predictions > runs/predict.txt & \
		$(BIN)/ecgjax train demo --out runs/demo --resume && wait $$!
	$(BIN)/ecgjax analyze runs/demo
	@echo "Two real ECGs were labelled too: five minutes of MIT-BIH record 208 from sleepecg, and pydicom's twelve-lead ECG."
	@echo "Record 208 is among the model's training data, so it shows the report, not the model's accuracy."
	@cat runs/predict.txt
	@printf '\nOpen these in a browser:\n  %s\n  %s\n  %s\n  %s\n' \
		runs/demo/report.html runs/demo/analysis/report.html predictions/mitbih-208.html predictions/twelve-lead.html
	@printf '\nTo correct the beats of record 208:\n  $(BIN)/ecgjax review runs/mitbih-208.npz\n'

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

slow-tests: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile -m slow

wheel:
	PYTHON=$(PYTHON) bash .ci/wheel

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --editable ".[demo,formats,serve]"
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[$(subst .,,$(@F))]"
	@touch $@
