PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NEWEST_PYTHON ?= $(shell .ci/newest-python)
QUICK := tests/capture tests/calibration tests/duolux/commands tests/duolux/test_release.py \
	tests/duolux/outputs/test_files.py tests/duolux/outputs/test_skipping.py

TOOLS := $(abspath $(VENV))-tools
WHEEL := $(abspath $(VENV))-wheel
FLOORS := $(abspath $(VENV))-floors
NEWEST := $(abspath $(VENV))-newest
ARM := $(abspath $(VENV))-arm

.PHONY: demo test test-libraries lint wheel wheels floors newest arm

demo: $(VENV)/.installed
	$(BIN)/duolux demo

# The kernels are compiled first, once and on all cores.
test: $(VENV)/.installed-dev
	$(BIN)/python -m duolux.launch.warming paper
	tests/side-by-side $(BIN)/pytest

# Against RealSense's SDK, ROS 2 and RTSP cameras. The first two search the network, so they get none but loopback.
test-libraries: $(TOOLS)/.installed
	DUOLUX_TEST_TOOLS=$(TOOLS) unshare --net $$([ $$(id -u) = 0 ] || echo --map-root-user) \
		sh -c 'ip link set lo up && $(BIN)/pytest tests/libraries -o faulthandler_timeout=120'

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel:
	rm -rf $(WHEEL)
	$(PYTHON) -m pip wheel --quiet --no-deps --wheel-dir $(WHEEL) .

wheels: | $(BIN)/python
	.ci/wheels $(abspath $(BIN))/pip

# The demo and the quick tests, in the environment $(1). Both take duolux as installed there, so it compiles once.
trial = cd $(1) && bin/duolux demo --duration 2 --port 0 && $(CURDIR)/tests/side-by-side bin/pytest \
	-o pythonpath="$$(echo $(1)/lib/*/site-packages) ." -p no:cacheprovider $(addprefix $(CURDIR)/,$(QUICK))

# The oldest versions that pyproject.toml allows, with duolux installed as a user has it.
floors: wheel
	$(PYTHON) -m venv --clear $(FLOORS)
	sed -n 's/^.* "\([a-z][a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --no-compile --requirement $(FLOORS)/floors.txt $(WHEEL)/*.whl pytest hypothesis httpx
	$(call trial,$(FLOORS))
	cd $(FLOORS) && bin/duolux check $(CURDIR)/configs/simulated.yaml

# The newest Python on this computer, with the libraries that it gets, and with warnings as errors.
newest: wheel
	$(NEWEST_PYTHON) -m venv --clear $(NEWEST)
	$(NEWEST)/bin/pip install --quiet --no-compile "$$(echo $(WHEEL)/*.whl)[dng]" pytest hypothesis httpx
	export PYTHONWARNINGS=error PYTEST_ADDOPTS=-Werror && $(call trial,$(NEWEST))

# A restoration and a recording on aarch64, under qemu. It is slow, and not part of CI.
arm: $(ARM)/python $(VENV)/.installed-dev
	DUOLUX_TEST_ARM=$(ARM) $(BIN)/pytest tests/arm -rP

$(ARM)/python: tests/arm/setup.sh pyproject.toml | $(BIN)/python
	tests/arm/setup.sh $(ARM) $(BIN)/pip

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Only an earlier SDK records a .bag. rclpy is large, and gets an environment of its own.
$(TOOLS)/.installed: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --editable ".[realsense,ros2]"
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target $(TOOLS)/realsense "pyrealsense2==2.56.5.*"
	$(PYTHON) -m venv $(TOOLS)/ros
	$(TOOLS)/ros/bin/pip install --quiet --no-compile "ros-rclpy[fastrtps]==9.1.2" ros-sensor-msgs
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
