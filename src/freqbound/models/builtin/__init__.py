"""The models that ship with freqbound, each written as a user would write it."""
