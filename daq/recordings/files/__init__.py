"""One reader for logger exports and spreadsheets, built from general rules.

A file becomes rows (`text`, `workbook`). The rows are sorted into tables, each under its header
(`tables`, `header`, `headings`). Each table's times are worked out (`clock`) and its columns cut
into series (`series`), of which the tank's are chosen and named (`choice`). `reader` joins the
steps. Whatever is assumed or mended on the way becomes a note; what cannot be settled is refused.
"""
