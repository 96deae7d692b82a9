"""python-graphblas holding the exact matrix, and scikit-learn's randomized SVD of it."""

import sys
import tracemalloc

import graphblas as gb
import numpy as np
from report import Stopwatch
from scipy.sparse import csr_array
from scipy.sparse.linalg import svds
from sklearn.utils.extmath import randomized_svd

# As the Graph Challenge's reference does: small matrices, added in a binary tree.
BATCH = 1 << 17

src, dst, sizes = np.load(sys.argv[1])
values = sizes.astype(np.float64)
gb.Matrix.from_coo([0], [0], [1.0], dup_op=gb.binary.plus)
watch, stack = Stopwatch(), []
for number, start in enumerate(range(0, len(src), BATCH), 1):
    part = slice(start, start + BATCH)
    shape = {"nrows": 1 << 32, "ncols": 1 << 32}
    stack.append(
        gb.Matrix.from_coo(src[part], dst[part], values[part], dup_op=gb.binary.plus, **shape)
    )
    last = start + BATCH >= len(src)
    while len(stack) > (1 if last else number.bit_count()):
        stack.append(stack.pop().ewise_add(stack.pop(), gb.binary.plus).new())
(matrix,) = stack
matrix.wait()
watch.stop()
figures = {"bytes": matrix.ss.nbytes, "pairs": matrix.nvals}

if "--svd" in sys.argv:
    rows, cols, entries = matrix.to_coo()
    rows, cols = (np.unique(keys, return_inverse=True)[1].astype(np.int32) for keys in (rows, cols))
    sparse = csr_array((entries, (rows, cols)))
    tracemalloc.start()
    found = randomized_svd(sparse, 5, random_state=0)[1]
    held = sparse.data.nbytes + sparse.indices.nbytes + sparse.indptr.nbytes
    figures["svd_bytes"] = held + tracemalloc.get_traced_memory()[1]
    truth = np.sort(svds(sparse, 5, tol=1e-8, return_singular_vectors=False))[::-1]
    figures["svd_error"] = float(np.abs(found / truth - 1).max())
    figures |= {f"sigma{n}": value for n, value in enumerate(truth.tolist())}
watch.report(len(src), **figures)
