"""Tables in, plans and reports out: the only code that knows file formats."""
