"""The five papers' results, printed against obtained. See docs/papers.md."""
