"""Build each ext/NAME.pyx as mpippr._ext.NAME.

MPIPPR_CHECKED=1 turns on bounds checks and assertions in the kernels.
"""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("MPIPPR_CHECKED") == "1"
BUILD = "build/checked" if CHECKED else "build/fast"

extensions = [
    Extension(
        f"mpippr._ext.{source.stem}",
        [str(source)],
        include_dirs=["ext"],
        depends=[str(header) for header in sorted(Path("ext").glob("*.h"))],
        define_macros=[("MPIPPR_CHECKED", str(int(CHECKED)))],
        # Fused multiply-adds would make the tables differ from one processor to the next.
        # The kernels read records as words, and words as records.
        extra_compile_args=[
            "-O1" if CHECKED else "-O3",
            "-g0",
            "-ffp-contract=off",
            "-fno-strict-aliasing",
        ],
    )
    for source in sorted(Path("ext").glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir=BUILD,
        include_path=["ext"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build": {"build_base": BUILD}, "build_ext": {"parallel": os.cpu_count()}},
)
