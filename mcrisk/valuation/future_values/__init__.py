"""A trade's value on future dates: in closed form, by regression or by nested simulation."""
