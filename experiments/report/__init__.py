"""Results put into words and tables once, for the terminal, for Jupyter and for HTML reports."""
