#!/bin/sh
# Rebuilds the dashboard's copy of CodeMirror, and its licence file, from package.json. Needs npm.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
vendor=$here/../../app/dashboard/vendor
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp "$here/package.json" "$here/entry.js" "$work"
cd "$work"
npm install --no-audit --no-fund --no-package-lock --ignore-scripts
npx esbuild entry.js --bundle --minify --format=esm --outfile="$vendor/codemirror.min.js"
for licence in node_modules/*/LICENSE node_modules/@*/*/LICENSE; do
  package=${licence#node_modules/}
  printf '## %s\n\n%s\n\n' "${package%/LICENSE}" "$(cat "$licence")"
done > "$vendor/codemirror.LICENSE.md"
