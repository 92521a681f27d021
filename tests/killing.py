"""Kill a command after each file that it writes. Every output goes through `write_atomic`, and so `os.replace`."""

import itertools
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

KILLED = 137
_DOOMED = f"""
import os, sys
left, replace = int(sys.argv.pop(1)), os.replace

def replace_then_die(source, target):
    global left
    replace(source, target)
    left -= str(source).endswith(".tmp")
    if not left:
        os._exit({KILLED})  # like SIGKILL, it runs no clean-up

os.replace = replace_then_die
from softsplit.cli import main
main()
"""


def run_killed(after_files, *arguments, cwd=None, setup=""):
    """Run `softsplit ARGUMENTS` in a process that dies after so many files. False if it ended before that.

    `setup` is code for that process to run first.
    """
    command = [sys.executable, "-c", setup + _DOOMED, str(after_files), *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode in (0, KILLED), done.stderr
    return done.returncode == KILLED


@contextmanager
def states_after_each_file(folder):
    """The cheap way: copy `folder` after each file that this process writes or deletes in it, locks and all.

    Yields a list that fills with the copies, which stand beside `folder`. Each is what a kill would have left.
    """
    folder, states, numbers = Path(folder).resolve(), [], itertools.count(1)

    def copying(operation):
        def operate(*paths, **options):
            operation(*paths, **options)
            target = Path(paths[-1])
            # shutil.rmtree names a file relative to its open folder.
            inside = options.get("dir_fd") is not None or folder in target.resolve().parents
            if inside and not target.name.startswith("."):
                states.append(shutil.copytree(folder, folder.with_name(f"{folder.name}-killed-{next(numbers)}")))

        return operate

    with mock.patch("os.replace", copying(os.replace)), mock.patch("os.unlink", copying(os.unlink)):
        yield states
