package schema

// The sum of two or more inputs, broadcast as in NumPy.
#Operators: add: {}

// max(x, 0).
#Operators: relu: {}
