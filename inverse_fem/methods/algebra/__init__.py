"""The linear algebra that the methods share: dense steps, bases and Krylov iterations."""
