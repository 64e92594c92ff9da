"""Making and viewing angle tables: the work behind `linksim angles`."""
