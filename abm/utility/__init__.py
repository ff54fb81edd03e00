"""What a utility can do, and what that costs. Each idea is stated once, in its own file:

- `actions`: what can be ordered.
- `sizing`: the sizes on offer, their prices, and the one to choose.
- `costs`: the ledger, which turns spending, failures and breaches into discounted dollars.
- `yard`: spare and refurbished units.
- `capacity`: crews, budget, stock and lead time, and the orders on their way.
- `basis`: sizing, costs and capacity together, worked out for one study.
- `fleet`: one year of a utility's work, and what it knows when it decides.
- `events`: the record of what it did.

Arrays are [future, transformer], so that a policy can be tried on many futures at once. The
`Utility` agent is the case of one future. Years are indices from 0, the study's first.
"""
