"""Have I seen this?"""
