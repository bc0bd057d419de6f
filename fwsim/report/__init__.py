"""Everything that people read: terminal tables, manuscript tables, figures and the HTML page."""
