"""The work of `els explain`: from two stored runs to a table of causes."""
