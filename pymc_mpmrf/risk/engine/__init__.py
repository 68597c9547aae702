"""The numerical solvers that compute the aggregate loss's distribution and risk measures."""
