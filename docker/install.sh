#!/bin/sh
# Install a checkout into a new virtual environment, and compile the common CPU kernels into a
# cache that any user can add to. The images run this, and it runs without Docker too:
#
#     sh docker/install.sh CHECKOUT EXTRAS VENV CACHE
set -eu
checkout=$1 extras=$2 venv=$3 cache=$4

python3 -m venv "$venv"
"$venv/bin/pip" install --no-cache-dir "${checkout}[${extras}]"
# Tests, C++ headers and Arrow's RPC. NumPy imports from its own tests, so those stay.
(
    cd "$venv"/lib/python*/site-packages
    rm -rf matplotlib/tests numba/tests pyarrow/include pyarrow/src pyarrow/tests pyarrow/*flight*
)
mkdir -p "$cache"
NUMBA_CACHE_DIR="$cache/numba" "$venv/bin/histretinex" compile
chmod -R a+rwX "$cache"
