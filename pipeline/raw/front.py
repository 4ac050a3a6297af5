class LinearFront:
    gain = 1.0
    white_balance = (1.0, 1.0, 1.0)
