"""The user's own lists: contingencies, branches, buses, sections and reserve, from text, CSV or Excel."""

from softsplit.cases.lists.elements import read_branches as read_branches
from softsplit.cases.lists.elements import read_buses as read_buses
from softsplit.cases.lists.outages import ContingencyList as ContingencyList
from softsplit.cases.lists.outages import read_contingencies as read_contingencies
from softsplit.cases.lists.reserve import read_reserve as read_reserve
from softsplit.cases.lists.sections import with_sections as with_sections
from softsplit.cases.lists.sheets import is_list_file as is_list_file
