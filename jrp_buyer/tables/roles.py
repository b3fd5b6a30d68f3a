"""Give each role its column, from headers and contents together, or say why that cannot be done."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from jrp_buyer.tables.candidates import Candidate, best_of
from jrp_buyer.tables.choices import EACH_ROW, own_name
from jrp_buyer.tables.contents import Contents
from jrp_buyer.tables.headers import TABLES, UNKNOWN, Grade, meanings, platform_of, role, spelling
from jrp_buyer.tables.options import option, pair_option
from jrp_buyer.tables.periods import is_date
from jrp_buyer.tables.table import Table
from jrp_buyer.tables.text import as_text, key, listing, plain
from jrp_lib.errors import InputError


class Roles:
    """The roles of one table's columns. ``known_items`` are the names in another table that goes with it."""

    def __init__(self, table: Table, known_items: Collection[str] = ()) -> None:
        self.table = table
        self.known_items = set(map(plain, known_items))
        self.platform = platform_of(table.header)
        self.column: dict[str, int] = {}
        self.accounted: set[int] = set()
        """Columns without a role that were used all the same, or have had their warning."""
        self._contents: dict[int, Contents] = {}
        self.chosen = self._users_choices()
        unread = set(map(spelling, self.platform.unread))
        self._open = [
            j
            for j, cell in enumerate(table.header)
            if not isinstance(cell, float | int) and not is_date(cell) and spelling(cell) not in unread
        ]

    def _users_choices(self) -> dict[str, int]:
        chosen: dict[str, int] = {}
        for given, header in self.table.options.column:
            name = own_name(given, self.table.kind)
            if name and name not in chosen and (column := self.table.find(header)) is not None:
                if column in chosen.values():
                    raise self.table.error("--column gives it two roles. Choose one.", column=column)
                chosen[name] = column
        return chosen

    def contents(self, column: int) -> Contents:
        return self._contents.setdefault(column, Contents(self.table, column))

    def rows_changed(self) -> None:
        self._contents.clear()

    def left_over(self) -> list[int]:
        return self.table.others([*self.column.values(), *self.accounted])

    def free(self) -> list[int]:
        """The columns that may still get a role."""
        taken = {*self.column.values(), *self.chosen.values(), *self.accounted}
        return [j for j in self._open if j not in taken]

    def named(self, name: str, worst: Grade = Grade.DOUBTFUL) -> list[Candidate]:
        """The columns whose header speaks for a role and whose contents do not speak against it, the best first."""
        if name in self.chosen:
            return [self._candidate(self.chosen[name], Grade.CHOSEN)]
        is_main = name in TABLES[self.table.kind][:3]
        needed, found, misfits = role(name).holds, [], []
        for candidate in self._by_header(name):
            contents, own = candidate.contents, candidate.key == key(name) and name in TABLES[self.table.kind]
            if candidate.grade > worst:
                continue
            if (own and needed not in ("periods", "names")) or contents.holds(needed):
                found.append(candidate)
            elif candidate.grade <= Grade.USUAL and (own or is_main) and (own or not contents.is_money):
                misfits.append(candidate)
        # With nothing better, a usual header stands, and reading its column will name the cell that does not fit.
        if misfits and name not in self.column and not any(c.grade <= Grade.NAMED for c in found):
            return sorted(misfits)
        return sorted(found)

    def _by_header(self, name: str) -> Iterator[Candidate]:
        wanted, listed = role(name), list(map(spelling, self.platform.roles.get(name, ())))
        for column in self.free():
            cell = self.table.header[column]
            if listed and spelling(cell) in listed:
                yield self._candidate(column, Grade.PLATFORM, listed.index(spelling(cell)))
            elif (match := wanted.match(cell)) and (key(cell) == key(name) or not self.heads_an_item(column)):
                yield self._candidate(column, *match)

    def columns(self, name: str, worst: Grade = Grade.DOUBTFUL) -> list[int]:
        return [candidate.column for candidate in self.named(name, worst)]

    def heads_an_item(self, column: int) -> bool:
        return self.table.kind != "items" and plain(self.table.name_in(self.table.header[column])) in self.known_items

    def _candidate(self, column: int, grade: Grade, rank: int = 0) -> Candidate:
        return Candidate(grade, rank, key(self.table.header[column]), column, self.contents(column))

    def by_contents(self, name: str) -> list[Candidate]:
        """The columns whose cells suit the item or the period, and whose header says nothing against it."""
        found = []
        for j in self.free():
            contents, silent = self.contents(j), meanings(self.table.header[j]) <= {UNKNOWN, "code", "name", "date"}
            if name != "item":
                suits = contents.is_dated and "cancelled" not in meanings(self.table.header[j])
            else:
                suits = contents.is_text and (silent or contents.overlap(self.known_items) > 0)
            if suits and contents.filled > 0.5:
                found.append(self._candidate(j, Grade.CONTENTS))
        return sorted(found)

    def take(self, name: str, candidates: Sequence[Candidate] | None = None) -> int | None:
        """Give a role to the best candidate. Equals that say different things are refused."""
        candidates = self.named(name, Grade.GUESSED) if candidates is None else candidates
        if not candidates:
            return None
        best = best_of(role(name), candidates)
        if any(map(best.is_twin_of, candidates)):
            raise self.table.error(f"there are two columns named {name!r}. Delete or rename one.", column=best.column)
        if Grade.GUESSED <= best.grade < Grade.DOUBTFUL and not self._is_borne_out(name, best.contents):
            remedy = f"Confirm it with {self.flag(name, best.column)}, or name the right column so."
            self.table.warn(f"this was read as {name!r}, which is a guess. {remedy}", column=best.column)
        self.column[name] = best.column
        return best.column

    def _is_borne_out(self, name: str, contents: Contents) -> bool:
        return contents.overlap(self.known_items) > 0 if name == "item" else contents.is_dated

    def require(self, name: str, candidates: Sequence[Candidate] | None = None) -> int:
        if (column := self.take(name, candidates)) is None:
            raise self.missing(name)
        return column

    def goes_by_its_name(self, name: str) -> bool:
        return name in self.column and key(self.table.header[self.column[name]]) == key(name)

    def flag(self, name: str, column: int) -> str:
        return pair_option("column", name, as_text(self.table.header[column]))

    def missing(self, name: str, advice: str = "") -> InputError:
        """The refusal of a table in which no column has this role."""
        table, wanted = self.table, role(name)
        found = f"there is no column {name!r} among {listing(table.header, 20)}."
        if close := [j for j in self.free() if wanted.is_near(table.header[j])]:
            remedy = f"Rename {table.title(close[0])} if that is it, or pass {self.flag(name, close[0])}."
        elif money := [j for j in self.free() if name == "quantity" and self._may_be_sales(j)]:
            remedy = f"{table.title(money[0])} seems to be money. If it counts units, pass {self.flag(name, money[0])}."
        else:
            remedy = f"Add it, or name the one that holds it with {pair_option('column', name, 'HEADER')}."
        if name == "quantity":
            remedy += f" If each row is one unit, pass --column quantity={EACH_ROW}."
        return table.error(" ".join(filter(None, [found, remedy, wanted.advice, advice])))

    def _may_be_sales(self, column: int) -> bool:
        said = meanings(self.table.header[column])
        return self.contents(column).is_numeric and bool(said & {"sales", "turnover", "amount", "value", "total"})

    def doubt(self, names: Iterable[str]) -> None:
        """No default stands in for a column that seems to be there: refuse a near miss, and warn of a looser one."""
        absent = [name for name in names if name not in self.column]
        for column in self.free():
            cell = self.table.header[column]
            if alike := [name for name in absent if role(name).is_near(cell) and self.contents(column).filled]:
                listed = [name for name in alike if key(cell) in map(key, role(name).near)]
                name, skip = (listed or alike)[0], option("ignore_columns", as_text(cell))
                found = f"this may be meant as the column {name!r}. {role(name).advice}".strip()
                remedy = f"Rename it if it is, or pass {self.flag(name, column)}; or else pass {skip}."
                raise self.table.error(f"{found} {remedy}", column=column)
        for name in absent:
            for column in self.columns(name):
                if not (self.contents(column).numbers == 0).all():
                    remedy = f"If it is, pass {self.flag(name, column)}. {role(name).advice}".strip()
                    self.warn_of(column, f"this was not read, though it may be {name!r}. {remedy}")

    def warn_of(self, column: int, message: str) -> None:
        self.table.warn(message, column=column)
        self.accounted.add(column)

    def conclude(self) -> None:
        """Say which column has which role, and which have none."""
        table = self.table
        taken = {name: self.column[name] for name in TABLES[table.kind] if name in self.column}
        own = [name for name, j in taken.items() if "_".join(as_text(table.header[j]).casefold().split()) == name]
        parts = [f"{table.title(j)} was read as {name!r}" for name, j in taken.items() if name not in own]
        origin = f"in the manner of {self.platform.name}, " if self.platform.name else ""
        if parts:
            sentence = f"{origin}column {'; '.join(parts)}" + (f"; {listing(own, 20)} as named." if own else ".")
            table.note(sentence)
            table.state(sentence)
        else:
            table.state(f"the column{'s' * (len(own) > 1)} {listing(own, 20)}, as named.")
        if extra := [as_text(table.header[j]) or "(no name)" for j in self.left_over()]:
            table.note(f"ignored the column{'s' * (len(extra) > 1)} {listing(extra)}.")
