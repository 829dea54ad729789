"""From a file of any encoding or format to rows of cells, dates and numbers."""
