"""A text file or a worksheet as rows of cells, and the table among its titles and notes."""
