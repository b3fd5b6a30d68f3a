"""Files in: from bytes to cells, and from cells to meaning.

``history`` and ``problems`` are the ways in. Each goes through these steps:

1. Cells: ``sources``, ``workbooks`` and ``bulk`` load them, and ``reader`` finds the ``table`` among them.
2. Roles: ``headers`` and ``contents`` give the evidence, ``candidates`` weighs it, and ``roles`` keeps the result.
   ``layouts`` tells a long table from a wide one; ``stock_lists`` and ``terms`` find the columns of ``items``.
3. Rows: ``selection`` applies the user's choices, and ``lines``, ``statuses``, ``stock_outs`` and ``units`` those of
   an export.
4. Values: ``numbers`` and ``periods`` read them, and ``matching`` joins the items of two tables.
5. A problem's arguments: ``item_costs``, ``item_timing`` and ``suppliers`` give them, in the periods of ``calendars``.
   A table of open orders goes through ``open_lines`` and ``order_book``.
6. The rest: ``leftovers`` warns of what was not used.
"""
