"""What an asset can be and become: its modes, their ages and moves, and the groups that do not interact."""
