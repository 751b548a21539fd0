"""Power series and quadrature. Knows no malaria."""
