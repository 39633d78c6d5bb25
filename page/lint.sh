#!/usr/bin/env bash
# Checks the page's format, style and types. Arguments go to Biome: --write mends what it can.
set -euo pipefail
cd "$(dirname "$0")"

npm ci --silent --no-audit --no-fund
node_modules/.bin/biome check --error-on-warnings "$@"
node_modules/.bin/tsc
