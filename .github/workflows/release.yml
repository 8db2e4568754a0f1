# Builds the archive and the wheel for a version's tag. All the work is in `make release`.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: rustup update stable && rustup default stable
      - run: make release
      - uses: actions/upload-artifact@v4
        with:
          name: mmgsim-${{ github.ref_name }}
          path: dist/
          if-no-files-found: error
