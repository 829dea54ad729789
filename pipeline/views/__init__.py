"""The tables that users see, each defined once as a `table.Table` in one of the `*_views` modules.

`terminal` prints them, `destination` writes them as JSON or to a file, and `reports.page_tables` as HTML.
"""
