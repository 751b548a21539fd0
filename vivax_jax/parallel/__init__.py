"""One way to map work over cores, accelerators and machines. Knows no malaria and no statistics."""
