"""Risk-based inspection: a policy that chooses each inspection and job from all that is known of the asset.

The asset's cell is hidden, so this is a partially observed decision process. A *belief* gives the probability of each
cell, and a policy is a finite-state *controller*. `solver` searches for one, `pricing` evaluates it exactly, and
`bound` says how far from the best it can be. `table` reduces it to a page, and `assets` applies it to real histories.
"""
