"""Puts a question to the user as a series of prompts, and collects evidence until one option is sure.

`options` checks a question and gives each option its action. `interview` chooses each prompt and says when to stop,
by the probabilities in `posterior`. `question` ties those to the signal's time and windows.
"""
