"""The model server's earlier address. It is now `python -m buddyline.inference.server`."""

from buddyline.inference.server.__main__ import main

if __name__ == "__main__":
    main()
