"""Logs: access logs, those with a format string or a #Fields line, AWS's, and logfmt.

A field is read only where its place is certain. A line that has no certain place for a field gives
a gap, which is reported, and never a neighbour's value or an empty one.
"""
