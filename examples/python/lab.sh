#!/bin/sh
# Builds a lab of Open vSwitch switches, cuts a link under live traffic, and prints how long traffic stopped.
# Run it as root. Its arguments go to lab.py; see --help.
set -eu
here=$(dirname "$0")
"$here/setup.sh"
exec "$here/.venv/bin/python" "$here/lab.py" "$@"
