"""Least-cost pipe sizing, and the sharing of a joint network's cost."""
