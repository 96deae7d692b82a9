#!/bin/sh
# Numba reads its cache only from a directory that it can write, so the kernels are copied to one.
# Without such a directory they are compiled in memory: slower to start, and otherwise the same.
prefix=$(dirname "$0")
cp -R "$prefix/kernels/." "$NUMBA_CACHE_DIR" 2>/dev/null && chmod -R u+w "$NUMBA_CACHE_DIR" ||
  echo "matsketch: $NUMBA_CACHE_DIR is not writable, so starting is slow" >&2
exec "$prefix/bin/matsketch" "$@"
