"""Finding the number of branches, by comparing each number as a model of the record."""

from tiadc._sinefit._counting._choice import (
    BranchCount as BranchCount,
    better_branch_count as better_branch_count,
    better_count_for as better_count_for,
    count_branches as count_branches,
    find_branches as find_branches,
    review_count as review_count,
)
