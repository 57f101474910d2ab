"""The tables, the pictures and the page of a geoelectrical survey."""
