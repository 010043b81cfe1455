"""The clock, the loop over all who take part, and the results. It knows no actor and no market by name.

Start at `participant.py`, and then read `model.py`.
"""
