"""What a study and its answer are: settings, problem, plan, solution, and their files."""
