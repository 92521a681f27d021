"""From a user's function, model, file or wrapped environment to a policy that can be scored."""
