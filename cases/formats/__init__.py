"""A folder for each source of cases, and beside them what they share. Each is read into MATPOWER's tables."""

from softsplit.common.aliases import keep_released_names

keep_released_names(__name__)
