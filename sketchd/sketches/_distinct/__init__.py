"""How many distinct items?"""
