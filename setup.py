"""What pyproject.toml cannot say: the C++ modules, and that `pdb/` installs as `probdb`."""

import sys
from glob import glob

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import find_packages, setup

ParallelCompile().install()


def extension(name, folder):
    return Pybind11Extension(
        name,
        sorted(glob(f"{folder}/**/*.cpp", recursive=True)),
        depends=sorted(glob(f"{folder}/**/*.hpp", recursive=True)),
        include_dirs=[folder],
        cxx_std=17,
        extra_compile_args=["/O2", "/utf-8"] if sys.platform == "win32" else ["-O3"],
    )


setup(
    package_dir={"probdb": "pdb"},
    packages=["probdb", *(f"probdb.{name}" for name in find_packages("pdb"))],
    ext_modules=[
        extension("probdb.ground._kernel", "pdb/ground/kernel"),
        extension("probdb.load.text._sniffer", "pdb/load/text/sniffer"),
    ],
)
