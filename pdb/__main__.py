"""`python -m probdb` is the `probdb` command."""

from .shell.main import run

if __name__ == "__main__":
    run()
