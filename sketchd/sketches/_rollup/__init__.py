"""A sketch for each group and period, in one."""
