"""The language of scripts, diffusions and expectations: a small part of Python's syntax.

The passes are `syntax` (parse and check), `translation` (to scalar graphs) and `events` (to one
loop over the dates). The user's text is never executed, and none of it reaches a kernel's source.
"""
