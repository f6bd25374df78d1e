"""What a `Child` runs: the ``rtdeconv`` command, ending with its parent."""

from rtdeconv.cli import main
from rtdeconv.session.children import Child, follow_parent

__all__ = ["Child"]

if __name__ == "__main__":
    follow_parent()
    main()
