"""Tables of operating points, and the files that hold them."""
