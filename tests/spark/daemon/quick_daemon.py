"""Spark's own daemon of Python workers, made quick for many tiny tasks.

Spark puts its archives first on the path. Python compiles what it imports from them every time,
and reads their indexes again for every task. The installed PySpark is the same code.
"""

import gc
import sys
from importlib import import_module

ARCHIVES = ".zip", ".jar"

if __name__ == "__main__":
    sys.path[:] = [x for x in sys.path if not x.endswith(ARCHIVES)]
    sys.path_importer_cache.clear()
    # Each forked worker would import these itself, and search them for garbage after every task.
    for name in "pandas", "pyarrow.compute", "pyspark.worker", "hushcount.spark":
        import_module(name)
    gc.freeze()
    import_module("pyspark.daemon").manager()
