"""The two simulators, the tau-leap and the exact method, and their results."""
