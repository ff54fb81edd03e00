"""The parts of `validation.py`: each sets one piece of the model beside measurements."""
