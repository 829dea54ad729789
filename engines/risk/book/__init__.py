"""The risk of a book and its hedges, in currency from the side of the desk."""
