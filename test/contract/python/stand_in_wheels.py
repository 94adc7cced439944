"""Makes empty wheels, so that the real pip can run offline. Run it for a folder of them, or use it as a backend."""

import sys
from pathlib import Path
from zipfile import ZipFile


def write_wheel(folder, name, version):
    path = Path(folder, f"{name}-{version}-py3-none-any.whl")
    info = f"{name}-{version}.dist-info"
    with ZipFile(path, "w") as wheel:
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")
    return path.name


def build_wheel(wheel_directory, config_settings=None, metadata_directory=None):
    from importlib.metadata import version

    version("torch")  # upstream compiles its extension only if the build can see torch
    return write_wheel(wheel_directory, "exllamav3", "1.6.5")


if __name__ == "__main__":
    for package in ("torch", "wheel", "ninja", "setuptools"):
        write_wheel(sys.argv[1], package, "2.10.0")
