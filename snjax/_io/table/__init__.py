"""Tables: from text, a spreadsheet or Parquet to cells, and from cells to series."""
