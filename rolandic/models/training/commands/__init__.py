"""Turns held-out scores into the rule for commands, and counts how well that rule does.

Read the modules in this order:

1. `counting` defines hits, wrong commands and false commands.
2. `state_model` fits the model that turns each window's scores into evidence for each action.
3. `held_out` plays held-out scores through that model, and counts the commands.
4. `threshold` sets how much evidence, and how much certainty of its class, a command needs.
5. `control` puts those together. Its `plan_control` is what training calls.
6. `mode_selection` chooses between separate commands and a single switch.

An action is a class other than rest. `rolandic.decoder.commands` applies the rule live.
"""
