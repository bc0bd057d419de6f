name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: .ci/run  # this also builds the manual, and fails on a broken link or formula
      - uses: actions/upload-artifact@v4
        with: {name: manual, path: build/docs}

  lowest-versions:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.11"}
      - run: scripts/test-lowest

  laptops:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.13"}
      - run: python -m pip install ".[dev]"
      - run: fwsim run configs/quick.yaml
      - run: fwsim report results/quick
      # The other tests send POSIX signals, start a shell or need Slurm.
      - run: python -m pytest --numprocesses 2 --dist loadfile tests/test_platforms.py tests/tables tests/models tests/planning tests/report
