"""A finished report as a page, a workbook or a picture."""
