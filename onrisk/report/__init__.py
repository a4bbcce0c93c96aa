"""The quarterly pack: a page and a workbook."""
