#!/bin/sh
# install.sh PREFIX [EXTRAS]: everything that the image holds. A script, so tests can run it too.
set -eu
prefix=$1
here=$(cd "$(dirname "$0")" && pwd)
source=$(cd "$here/../.." && pwd)

python3 -m venv --without-pip "$prefix"
pip --python "$prefix/bin/python" install --quiet --no-compile \
  --constraint "$source/constraints.txt" "$source${2:+[$2]}"

packages=$("$prefix/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
find "$packages/scipy" "$packages/numba" "$packages/llvmlite" -name tests -prune -exec rm -r {} +

# Running the product also writes bytecode, for just those libraries' modules that it imports.
unset PYTHONDONTWRITEBYTECODE
NUMBA_CACHE_DIR="$prefix/kernels" "$prefix/bin/python" "$here/compile_kernels.py"
"$prefix/bin/python" -m compileall -q "$packages/consumer" "$packages/sketches"
install -m 755 "$here/entrypoint.sh" "$prefix"
chmod -R a+rX "$prefix"
