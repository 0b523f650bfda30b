"""Which label does this text have?"""
