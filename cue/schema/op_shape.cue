package schema

// Merges a run of axes into one. A negative axis counts from the end.
#Operators: flatten: {
	// The first axis merged. The default is 1.
	start?: int
	// The last axis merged. The default is -1.
	end?: int
}
