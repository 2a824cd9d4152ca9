name: Test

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
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, windows-2025, macos-15, macos-15-intel]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install the readers that the tests of files compare with
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update -qq
          sudo apt-get install -qq --yes --no-install-recommends libimage-exiftool-perl libjxl-tools ffmpeg
      - name: Install, from wheels alone
        run: python -m pip install --only-binary ":all:" -e ".[test]"
      - name: Brighten the sample
        run: histretinex enhance examples/rocket.jpg -o "$RUNNER_TEMP/bright.jpg"
      # With CI=true, a missing tool would fail its tests. The simulated GPU is left to .ci/run.
      - name: Test
        run: CI=false python -m pytest -n auto --ignore tests/backends/cupy -k "not cupy"

  images:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - name: Build both images, and run a picture through each
        run: docker/check.sh docker
