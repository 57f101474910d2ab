"""Models drawn at random, and the checks that every model must pass. See CONTRIBUTING.md."""
