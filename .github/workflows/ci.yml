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
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    # .ci/run installs system packages only as root, and Ubuntu's Chromium is a snap.
    container:
      image: debian:12
      # The test of several hosts makes network namespaces; DDS and Chromium use shared memory.
      options: >-
        --init --shm-size=2g --cap-add=NET_ADMIN --cap-add=SYS_ADMIN
        --security-opt=apparmor=unconfined
    steps:
      - name: Install the compiler and Python
        run: |
          apt-get update -qq
          apt-get install -qq -y --no-install-recommends \
            build-essential bzip2 ca-certificates curl git python3-dev python3-venv
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      # With it, .ci/run installs MicroPython for the firmware's tests.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: .ci/run
