"""Build the Cython kernels. ``MOCOPULA_BOUNDS_CHECK=1`` turns their bounds checks on."""

import os
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("MOCOPULA_BOUNDS_CHECK", "0") not in ("", "0")
NUMPY = Path(np.__file__).parent
#: Holds Cython's memoryview code, of which each kernel would otherwise compile its own copy.
SHARED = "mocopula._numerics._cython_shared"


def flags(optimisation: str) -> list[str]:
    # Compilers would fuse a * b + c where the processor can, as on arm64, which changes a last bit.
    # Without errno, square roots are vectorised.
    return (
        [optimisation, "-g0", "-ffp-contract=off", "-fno-math-errno"] if os.name == "posix" else []
    )


kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[np.get_include(), source.parent.as_posix(), "mocopula/_numerics"],
        library_dirs=[str(NUMPY / "random" / "lib"), str(NUMPY / "_core" / "lib")],
        libraries=["npyrandom", "npymath"] + (["m"] if os.name == "posix" else []),
        define_macros=[
            ("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"),
            ("MOCOPULA_BOUNDS_CHECK", str(int(CHECKED))),
        ],
        extra_compile_args=flags("-O1" if CHECKED else "-O3"),
    )
    for source in sorted(Path("mocopula").rglob("*.pyx"))
]

# Cython's worker processes import this file again on some systems.
if __name__ == "__main__":
    setup(
        ext_modules=cythonize(
            [Extension(SHARED, [], extra_compile_args=flags("-O1")), *kernels],
            # Cython does not notice a change of directives, so each kind of build has its sources.
            build_dir="build/cython-checked" if CHECKED else "build/cython",
            shared_utility_qualified_name=SHARED,
            nthreads=os.cpu_count(),
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
                "binding": False,
                "auto_pickle": False,
            },
        ),
        # Forced, or the other kind of build could pass for up to date.
        options={"build_ext": {"force": True, "parallel": os.cpu_count()}},
    )
