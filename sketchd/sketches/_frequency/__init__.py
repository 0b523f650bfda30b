"""How often, and which most often?"""
