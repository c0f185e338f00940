"""A proven lower bound: `splitting` writes a belief as a mixture of others, and `relaxation` solves the process in
which the policy is told which of them holds."""
