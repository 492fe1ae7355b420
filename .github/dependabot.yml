version: 2
updates:
  # The bundled libraries are development dependencies, so none is left out.
  - package-ecosystem: npm
    directory: /
    schedule:
      interval: weekly
    groups:
      # `overrides` in package.json holds these to one version.
      certificates:
        patterns: ["@peculiar/*", "@simplewebauthn/*"]
      minor:
        update-types: [minor, patch]
    ignore:
      # This follows the oldest Node that Portico runs on.
      - dependency-name: "@types/node"
        update-types: ["version-update:semver-major"]

  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: monthly
