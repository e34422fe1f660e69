version: 2
updates:
  - package-ecosystem: npm
    directory: /
    schedule:
      interval: weekly
    # A bad release is usually withdrawn within days. Security updates do not wait.
    cooldown:
      default-days: 7
    # A package goes in the first group that matches. Other major versions come one at a time.
    groups:
      aws-sdk:
        patterns: ["@aws-sdk/*", "@aws-crypto/*", "@smithy/*"]
      cdk:
        patterns: [aws-cdk, aws-cdk-lib, cdk-nag, constructs]
      # The native modules must match the loader's version.
      libsql:
        patterns: [libsql, "@libsql/*"]
      tools:
        patterns: ["@biomejs/*", "@types/*", axe-core, esbuild, fast-check, playwright-core, typescript, vitest]
        update-types: [minor, patch]
      libraries:
        patterns: ["*"]
        update-types: [minor, patch]
    ignore:
      # The types follow the oldest supported Node.
      - dependency-name: "@types/node"
        update-types: ["version-update:semver-major"]
      # The tests need a Zod 3.
      - dependency-name: zod3
        update-types: ["version-update:semver-major"]

  - package-ecosystem: github-actions
    directory: /
    schedule:
      interval: monthly
    groups:
      actions:
        patterns: ["*"]
