"""What pyproject.toml cannot say: the C++ kernel, and that `pdb/` installs as `probdb`."""

from glob import glob

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import find_packages, setup

ParallelCompile().install()

setup(
    package_dir={"probdb": "pdb"},
    packages=["probdb", *(f"probdb.{name}" for name in find_packages("pdb"))],
    ext_modules=[
        Pybind11Extension(
            "probdb.ground._kernel",
            sorted(glob("pdb/ground/kernel/*.cpp")),
            depends=sorted(glob("pdb/ground/kernel/*.hpp")),
            cxx_std=17,
            extra_compile_args=["-O3"],
        )
    ],
)
