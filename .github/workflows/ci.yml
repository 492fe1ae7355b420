name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    # .ci/run installs Debian's packages; Ubuntu's Chromium is a snap.
    container:
      image: node:20-bookworm
      # Tests wait for the processes that they end, so something has to reap orphans.
      options: --init
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: .ci/run

  archives:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm run release
      - uses: actions/upload-artifact@v4
        with:
          name: archives
          path: dist/release
          retention-days: 3

  # Runs the very files that a release would publish, each on its own system.
  smoke:
    needs: archives
    strategy:
      fail-fast: false
      matrix:
        include:
          - { platform: linux-x64, runner: ubuntu-latest }
          - { platform: linux-arm64, runner: ubuntu-24.04-arm }
          - { platform: macos-x64, runner: macos-15-intel }
          - { platform: macos-arm64, runner: macos-latest }
          - { platform: windows-x64, runner: windows-latest, suffix: .exe }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 15
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      # Without its scripts, an install builds no binary of its own.
      - run: npm ci --ignore-scripts --no-audit --no-fund
      - uses: actions/download-artifact@v4
        with:
          name: archives
          path: archives
      - if: runner.os != 'Windows'
        run: tar -xzf archives/portico-*-${{ matrix.platform }}.tar.gz
      - if: runner.os == 'Windows'
        run: unzip -q archives/portico-*-${{ matrix.platform }}.zip
      - if: runner.os == 'macOS'
        run: codesign --verify --verbose portico-*-${{ matrix.platform }}/portico
      - run: node scripts/run.js smoke portico-*-${{ matrix.platform }}/portico${{ matrix.suffix }}

  release:
    if: github.ref_type == 'tag'
    needs: [check, smoke]
    runs-on: ubuntu-latest
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: archives
      - name: Check that the tag is the version in package.json
        run: ls "portico-${GITHUB_REF_NAME#v}-linux-x64.tar.gz"
      - run: sha256sum --check SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" portico-* SHA256SUMS --verify-tag --generate-notes
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}

  # The image holds the executables of the release, not new builds.
  image:
    needs: release
    runs-on: ubuntu-latest
    timeout-minutes: 15
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: archives
      # The Containerfile runs a few commands, which for ARM takes an emulator.
      - run: sudo apt-get update --quiet=2 && sudo apt-get install --quiet=2 buildah qemu-user-static
      - name: Build for both processors
        run: |
          for pair in x64:amd64 arm64:arm64; do
            folder="portico-${GITHUB_REF_NAME#v}-linux-${pair%:*}"
            tar -xzf "$folder.tar.gz"
            buildah build --format docker --platform "linux/${pair#*:}" --manifest portico \
              --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" \
              --file "$folder/Containerfile" "$folder"
          done
      - name: Publish
        run: |
          buildah login --username "$GITHUB_ACTOR" --password-stdin ghcr.io <<< "$TOKEN"
          for tag in "${GITHUB_REF_NAME#v}" latest; do
            buildah manifest push --all --format v2s2 portico "docker://ghcr.io/${GITHUB_REPOSITORY,,}:$tag"
          done
        env:
          TOKEN: ${{ github.token }}
