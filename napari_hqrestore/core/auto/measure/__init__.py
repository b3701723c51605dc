"""What the data show, before any choice is made.

`sample` picks the crops, and `Facts` holds what the other modules measure on them.
"""
