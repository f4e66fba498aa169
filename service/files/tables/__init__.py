"""Tables, from delimited text or a workbook, and back to CSV."""
