"""From analysed terms to a template, and from the template to program (11) or (13)."""
