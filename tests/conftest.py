import os

# Tests run side by side, on small matrices. BLAS's own threads would only spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
