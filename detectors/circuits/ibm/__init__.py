"""IBM's runtime: jobs, their budget and their journal."""
