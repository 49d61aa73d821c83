"""The kinds of request. Each analysis has a request, a plan that simulates it, and a result."""
