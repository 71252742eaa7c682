"""General methods: Lambert's W, roots, small linear systems and least squares."""
