"""Makes empty wheels, so that the real pip can run offline. Run it for a folder of them, or use it as a backend."""

import sys
from pathlib import Path
from zipfile import ZipFile


def write_wheel(folder, name, version, tag="py3-none-any"):
    path = Path(folder, f"{name}-{version}-{tag}.whl")
    info = f"{name}-{version}.dist-info"
    with ZipFile(path, "w") as wheel:
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        wheel.writestr(f"{info}/WHEEL", f"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")
        wheel.writestr(f"{info}/RECORD", "")
    return path.name


def build_wheel(wheel_directory, config_settings=None, metadata_directory=None):
    from importlib.metadata import version

    version("torch")  # upstream compiles its extension only if the build can see torch
    return write_wheel(wheel_directory, "exllamav3", "1.6.5")


if __name__ == "__main__":
    for package in ("torch", "wheel", "ninja", "setuptools", "transformers", "jinja2", "datasets"):
        write_wheel(sys.argv[1], package, "2.10.0")
    abi = f"cp3{sys.version_info.minor}"
    write_wheel(sys.argv[1], "exllamav3", "1.6.5+cu128.torch2.10.0", f"{abi}-{abi}-linux_x86_64")
