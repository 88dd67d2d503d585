"""Tables in text: rows and numbers as people write them, the header, and the cells below it."""
