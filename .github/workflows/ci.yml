name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    name: All checks but those on real data
    runs-on: ubuntu-latest
    timeout-minutes: 75
    steps:
      - uses: actions/checkout@v4
        with:
          # .ci/run clones this checkout, and pip clones that clone.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.11
            3.12
      # The real data are not in the repository. With CI set, the tests that need them would fail;
      # without it they skip. docs/contributing.md says how to run them.
      - name: Run .ci/run, skipping the tests that need real data
        run: |
          echo "::notice title=No real data::The tests that need the real data are skipped here."
          env -u CI bash .ci/run
