"""A convex problem in the moments of a mixture, over a family of columns too large to list.

The problem comes in conic form. Some of its variables are *moments*, and the master ties each to
its row: the moment must be the mixture's mean of that entry of the columns. The duals of those ties
price new columns.
"""
