"""Buddyline watches over people in hard places through the sensors that they wear."""
