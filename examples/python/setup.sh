#!/bin/sh
# Makes .venv beside this script, and generates the Python package `xhaul.v1` from the protos.
# usage: setup.sh [REQUIREMENTS_FILE]
set -eu
cd "$(dirname "$0")"
[ -x .venv/bin/python ] || python3 -m venv .venv
.venv/bin/pip install --quiet --disable-pip-version-check -r "${1:-requirements.txt}"
.venv/bin/python -m grpc_tools.protoc -I../../proto --python_out=. --pyi_out=. --grpc_python_out=. \
    ../../proto/xhaul/v1/*.proto
