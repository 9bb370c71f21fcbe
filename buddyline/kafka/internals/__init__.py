"""Every use of the private and undocumented parts of aiokafka and Faust.

An upgrade of either may change them without notice. `tests/kafka/test_internals.py` then names what
has changed, and only this package needs mending. Faust is apart because it is slow to import.
"""
