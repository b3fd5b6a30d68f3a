"""A purchase order for each supplier: its lines, its name as a file or a sheet, and its sheet of the workbook."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jrp_buyer.ordering.advice import Advice
from jrp_buyer.ordering.order_tables import TERMS

_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d|history|orders|suppliers|items|notes)", re.IGNORECASE)
"""Windows' devices, a sheet that Excel keeps for itself, and the workbook's own sheets."""
_LONGEST = 25  # a sheet's name has 31 characters at most, with the number that makes it unique


@dataclass(frozen=True)
class PurchaseOrder:
    name: str
    """Fit for a file or a sheet."""
    supplier: Mapping[str, Any]
    """Its row of ``Advice.by_supplier``."""
    lines: pd.DataFrame

    def terms(self) -> dict[str, float]:
        """Where the order stands against each term that the supplier has."""
        return {term: self.supplier[term] for term in TERMS if pd.notna(self.supplier[term])}

    def as_table(self) -> pd.DataFrame:
        """One plain table, so the figures of the whole order repeat on every line."""
        terms = self.terms()
        return self.lines.assign(order_value=self.supplier["value"], **terms) if terms else self.lines

    def heading(self, period: str) -> dict[str, Any]:
        """What stands above the lines on its sheet."""
        supplier = self.supplier
        facts = {"supplier": supplier["supplier"], "period": period, "value": supplier["value"], **self.terms()}
        facts |= {name: supplier[name] for name in ("effect_of_terms", "next_order")}
        return {name: value for name, value in facts.items() if pd.notna(value)}


def purchase_orders(advice: Advice) -> list[PurchaseOrder]:
    """One for each supplier with an order today."""
    lines = advice.orders.merge(advice.by_item.filter(["item", "description", "for_terms"]), on="item")
    if "description" in lines:
        lines.insert(1, "description", lines.pop("description"))
    lines_of = dict(iter(lines.groupby(lines["supplier"].fillna(""), sort=False)))
    suppliers: list[dict[Any, Any]] = advice.by_supplier.to_dict("records")
    keys = [row["supplier"] or "" for row in suppliers]
    names = safe_names(sorted(keys))  # of all suppliers, so that each keeps its name from day to day
    orders = []
    for key, row in zip(keys, suppliers, strict=True):
        if row["lines"]:
            has_terms = any(pd.notna(row[term]) for term in TERMS)
            own = lines_of[key] if has_terms else lines_of[key].drop(columns="for_terms")
            orders.append(PurchaseOrder(names[key], row, own))
    return orders


def safe_names(suppliers: Iterable[str]) -> dict[str, str]:
    """For each supplier a name that any file system and Excel accept, and that differs from the rest in any case.

    >>> list(safe_names(["../Müller & Co.", "acme", "ACME", "NUL", ""]).values())
    ['Müller_Co', 'acme', 'ACME-2', 'NUL_', 'order']
    """
    names, taken = {}, set()
    for supplier in suppliers:
        letters = (c if unicodedata.category(c)[0] in "LMN" and ord(c) < 2**16 else " " for c in supplier)
        stem = "_".join("".join(letters).split())[:_LONGEST] or "order"
        name = stem = stem + "_" * bool(_RESERVED.fullmatch(stem))
        number = 1
        while (folded := unicodedata.normalize("NFKC", name).casefold()) in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(folded)
        names[supplier] = name
    return names
