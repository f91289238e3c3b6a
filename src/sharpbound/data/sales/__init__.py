"""From a table of sales, in any layout, to the demand for each product in each period."""
