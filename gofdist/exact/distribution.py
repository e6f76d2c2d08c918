def additive_distribution(problem):
    return None
