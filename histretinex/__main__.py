"""``python -m histretinex``."""

from histretinex.cli import main

if __name__ == "__main__":
    main()
