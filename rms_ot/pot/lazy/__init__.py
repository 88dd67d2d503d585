"""The matrices that ``dist`` returns without computing them.

A lazy matrix must act as the plain one does, or raise.
"""
