"""A small file system that can really be filled. Mounting it needs root or sudo."""

import errno
import os
import subprocess
from contextlib import contextmanager

from testing.servers import give_up

_AS_ROOT = [] if os.geteuid() == 0 else ["sudo", "-n"]


@contextmanager
def small_disk(folder, megabytes):
    folder.mkdir()
    mount = [*_AS_ROOT, "mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
    try:
        subprocess.run(mount, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        give_up("A tmpfs cannot be mounted here.")
    try:
        yield folder
    finally:
        subprocess.run([*_AS_ROOT, "umount", "--lazy", folder], check=True)


def fill(folder):
    """Returns the file whose removal makes room again."""
    with (path := folder / "filler").open("ab", buffering=0) as file:
        try:
            while True:
                file.write(bytes(2**20))
        except OSError as error:
            assert error.errno == errno.ENOSPC
    return path
