"""The workbench: a local web front end on the same functions as the command line. It holds no mathematics.

`static/` draws the screens from the JSON that `screens/` gives. Anything long is one of `tasks`, run by `jobs` in a
process of its own, so that it can be stopped.
"""
