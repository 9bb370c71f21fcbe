"""The sleep methods of the extreme environments thesis, chapters 7 and 8."""
